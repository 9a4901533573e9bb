import { chunk, groupBy, inParallel } from "../clients/batching.js";
import { NotStartedError } from "../definition/errors.js";
import { isPromise } from "../definition/maybe-promise.js";
import type { StatefulNode } from "../definition/tree.js";
import type { Attempt } from "../records/attempt.js";
import { laneOf } from "../records/consumer-record.js";
import type { View } from "../records/job.js";
import type { Batch } from "../runtime/batch.js";
import { Aggregate } from "./aggregate.js";
import { completenessKey, completenessOf } from "./completeness.js";
import { MAX_ADDED } from "./journal.js";
import type { Visitor } from "./marks.js";
import type { Folded, Input, KeyState } from "./operators/rule.js";
import { recallVisit } from "./repeats.js";
import { stateAccessOf } from "./state-access.js";
import { StateItem } from "./state-item.js";
import { Timeline } from "./timeline.js";
import { updateKey } from "./update-key.js";

/** What one record brings to one key of a stateful step. */
export interface Visit {
  readonly attempt: Attempt;
  readonly node: StatefulNode;
  readonly key: string;
  /** What the record's progress calls it. */
  readonly name: string;
  // These two are made when the key's turn comes, so that a whole batch of them is never in memory.
  visitor(): Visitor;
  inputs(): readonly [Input, ...Input[]];
  /** `fold` sets it. */
  reply: Reply | undefined;
}

/** With no `folded`, the key has taken the record in, so long ago that what it gave cannot be told. */
export type Reply =
  { readonly folded: Folded | undefined; readonly view?: View | undefined } | { readonly error: unknown };

interface Opened {
  readonly item: StateItem;
  readonly state: KeyState;
}

/**
 * Folds the visits into their keys, in the order given, and saves each key with one write. If another instance gets in
 * first, only the fold is done again.
 */
export async function fold(visits: readonly Visit[], batch: Batch): Promise<void> {
  const byStep = [...groupBy(visits, ({ node }) => node.name).values()];
  const keys = byStep
    .flatMap((ofStep) => [...groupBy(ofStep, ({ key }) => key).values()])
    .map((own) => {
      const [first] = own as [Visit];
      // Read now, so that all keys share their requests. If it fails, it is read again below.
      return { own, first, opening: openKey(first.node, first.key, batch).catch(() => undefined) };
    });
  await inParallel(keys, async ({ own, first, opening }) => {
    try {
      for (const [index, part] of chunk(own, { count: MAX_ADDED }).entries()) {
        let replies: Reply[] = [];
        await updateKey(batch.deadlines.calls, async (round) => {
          const { item, state } =
            (index + round === 0 && (await opening)) || (await openKey(first.node, first.key, batch));
          replies = await foldKey(part, { item, state }, batch);
          return item.journal.added === 0 || state.save();
        });
        part.forEach((visit, at) => (visit.reply = replies[at]));
      }
    } catch (error) {
      for (const visit of own) visit.reply ??= { error };
    }
  });
}

async function openKey(node: StatefulNode, key: string, batch: Batch): Promise<Opened> {
  if (node.operator.kind !== "aggregate") return openTimeline(node, key, batch);
  const item = await StateItem.load(node.store, key, batch.shared(stateAccessOf));
  return { item, state: new Aggregate(node, item) };
}

export async function openTimeline(
  node: StatefulNode,
  key: string,
  batch: Batch,
): Promise<Opened & { state: Timeline }> {
  const access = batch.shared(stateAccessOf);
  const [item, time] = await Promise.all([
    StateItem.load(node.store, key, access),
    access.read(completenessKey(batch.runtime.config.pipeline)),
  ]);
  return { item, state: new Timeline(node, item, completenessOf(time), access) };
}

async function foldKey(visits: readonly Visit[], { item, state }: Opened, batch: Batch): Promise<Reply[]> {
  const allInputs: Input[] = [];
  const marked = visits.map((visit) => {
    const [visitor, inputs] = [visit.visitor(), visit.inputs()];
    for (const input of inputs) allInputs.push(input);
    return { attempt: visit.attempt, name: visit.name, visitor, inputs, mark: item.markOf(visitor) };
  });
  await state.prepare(allInputs);
  // Asked for together, what must be read of the journal shares its requests.
  const reads = marked.map(({ attempt, name, visitor, mark }) => recallVisit(attempt, name, item, visitor, mark));
  await Promise.all(reads.filter(isPromise).map((read) => Promise.resolve(read)));

  const replies: Reply[] = [];
  const stoppedLanes = new Set<string | undefined>();
  for (const { attempt, name, visitor, inputs, mark } of marked) {
    // A duplicate may follow its original in one batch.
    const recalling = recallVisit(attempt, name, item, visitor, mark);
    const repeat = isPromise(recalling) ? await recalling : recalling;
    try {
      if (stoppedLanes.size > 0 && stoppedLanes.has(laneOf(attempt.source))) throw new NotStartedError();
      if (!repeat) replies.push(state.take(inputs, mark));
      else if (repeat.view) replies.push({ folded: state.repeat(inputs, repeat.view), view: repeat.view });
      else replies.push({ folded: state.repeatUnseen(inputs) });
    } catch (error) {
      replies.push({ error });
      const lane = batch.runtime.pipeline.ordered ? laneOf(attempt.source) : undefined;
      if (lane !== undefined && attempt.wouldStopLane(error)) stoppedLanes.add(lane);
    }
  }
  return replies;
}
