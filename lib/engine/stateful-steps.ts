import { groupBy } from "../clients/batching.js";
import { LateError } from "../definition/errors.js";
import type { Attempt } from "../records/attempt.js";
import type { Batch } from "../runtime/batch.js";
import type { Runtime } from "../runtime/runtime.js";
import { fold, type Reply } from "../state/fold.js";
import { isBlank, type Result } from "../state/operators/rule.js";
import { digestsOf } from "./elements.js";
import type { Arrival, Evaluation, Stage } from "./evaluation.js";
import { isFollowUp } from "./follow-up.js";
import { canLeaveStaleRows, envelopeOf } from "./results.js";
import { type RecordVisit, visitsOf } from "./visits.js";

/** Takes the records that wait at stateful steps through them, and says where each that got through goes on. */
export async function runStatefulSteps(waiting: readonly Evaluation[], batch: Batch): Promise<Map<Attempt, Stage>> {
  const visits = waiting.map(visitsOf);
  const all: RecordVisit[] = [];
  for (const own of visits) for (const visit of own) all.push(visit);
  await fold(inLogOrder(all), batch);
  batch.measures.add("LateRecords", 0);
  const stages = new Map<Attempt, Stage>();
  waiting.forEach((evaluation, at) => {
    const stage = stageAfter(evaluation, visits[at] ?? [], batch);
    if (stage) stages.set(evaluation.attempt, stage);
  });
  return stages;
}

/** A batch from Kafka is in order already. Records that have waited come back key by key, or message by message. */
function inLogOrder(visits: RecordVisit[]): RecordVisit[] {
  if (!visits.some(({ attempt }) => attempt.progress)) return visits;
  const partitions = groupBy(visits, ({ attempt: { source } }) => `${source.topic} ${source.partition}`);
  const placeOf = ({ attempt: { source } }: RecordVisit): number =>
    isFollowUp(source) ? source.timestamp : source.offset;
  return [...partitions.values()].flatMap((own) => own.sort((a, b) => placeOf(a) - placeOf(b)));
}

/** Undefined if the record is finished, or has failed. The keys that took it in have done so all the same. */
function stageAfter(
  earlier: Evaluation,
  visits: readonly RecordVisit[],
  { measures, runtime }: Batch,
): Stage | undefined {
  const { attempt } = earlier;
  // Most records of a window end here, and nothing of them need be kept for another stage or attempt.
  if (!attempt.progress && !attempt.isBehind && earlier.outputs.length === 0 && visits.every(gaveNothing)) {
    attempt.isAbsorbed = true;
    return void attempt.carry([]);
  }
  let startsOf: Map<Arrival, Stage["starts"]> | undefined;
  let failure: { error: unknown; step: string } | undefined;
  let late = 0;
  let hasLostResults = earlier.stage?.hasLostResults ?? false;
  for (const visit of visits) {
    const { node, name, arrivals } = visit;
    const reply = visit.reply as Reply;
    if ("error" in reply) {
      failure ??= { error: reply.error, step: node.name };
      continue;
    }
    const elements = reply.view && digestsOf(arrivals);
    if (reply.view) attempt.saw(name, elements ? { ...reply.view, elements } : reply.view);
    hasLostResults ||= !reply.folded;
    for (let at = 0; at < arrivals.length; at++) {
      const arrival = arrivals[at] as Arrival;
      const results = reply.folded ? reply.folded[at] : [];
      if (!results) late++;
      if (results?.length === 0) attempt.isAbsorbed = true;
      else if (results || node.late) (startsOf ??= new Map()).set(arrival, startsAfter(arrival, results, runtime));
      else failure ??= { error: lateError(), step: node.name };
    }
  }
  if (late > 0) measures.add("LateRecords", late);
  if (failure) return void attempt.fail(failure.error, failure.step);
  const starts = startsOf ? (earlier.arrivals ?? []).flatMap((arrival) => startsOf.get(arrival) ?? []) : [];
  return { after: visits[0]?.node.name ?? "", earlier, starts, hasLostResults };
}

function gaveNothing({ reply }: RecordVisit): boolean {
  return reply !== undefined && "folded" in reply && reply.folded !== undefined && isBlank(reply.folded);
}

/** @param results undefined if the record is late. */
function startsAfter(
  { node, envelope }: Arrival,
  results: readonly Result[] | undefined,
  { environment }: Runtime,
): Stage["starts"] {
  if (!results) return node.late ? [{ node: node.late, envelope: () => envelope }] : [];
  return results
    .filter(({ retracts }) => !retracts || canLeaveStaleRows(node))
    .map((result, index) => ({
      node: node.next,
      envelope: () => envelopeOf(result, index, envelope, node, environment),
    }));
}

function lateError(): LateError {
  return new LateError(
    "The record came after its window's time. Give the step a longer grace, or a route for late records.",
  );
}
