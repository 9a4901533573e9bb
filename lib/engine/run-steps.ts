import { PermanentError } from "../definition/errors.js";
import type { Attempt } from "../records/attempt.js";
import { undelivered } from "../records/delivered.js";
import type { Output } from "../records/job.js";
import type { Batch } from "../runtime/batch.js";
import type { Evaluation, Stage } from "./evaluation.js";
import { hasRoute } from "./routes.js";
import { runStage } from "./run-stage.js";
import { runStatefulSteps } from "./stateful-steps.js";

const FIRST_STAGE: ReadonlyMap<Attempt, Stage> = new Map();

/**
 * Gives each attempt its outputs or its failure, and saves the state that the outputs rest on. The batch goes through
 * the tree in stages: all records up to their stateful steps, then those steps in the records' order, and so on.
 */
export async function runSteps(attempts: readonly Attempt[], batch: Batch): Promise<void> {
  let left = attempts.filter((attempt) => !attempt.deliveries && !resumes(attempt, batch));
  for (let stages = FIRST_STAGE; left.length > 0; left = [...stages.keys()]) {
    const waiting: Evaluation[] = [];
    await runStage(left, stages, batch, (evaluation) => {
      if (evaluation.arrivals) waiting.push(evaluation);
      else accept(evaluation);
    });
    if (waiting.length === 0) return;
    waiting.sort((a, b) => a.attempt.place - b.attempt.place);
    stages = await runStatefulSteps(
      waiting.filter(({ attempt }) => !attempt.isBehind),
      batch,
    );
  }
}

/** Takes up the outputs of an earlier attempt, unless a deploy has since removed one of their sinks. */
function resumes(attempt: Attempt, batch: Batch): boolean {
  const pending = attempt.progress?.pending;
  if (!pending?.every(({ sink }) => hasRoute(batch.runtime.pipeline, sink))) return false;
  attempt.carry(pending);
  return true;
}

function accept(evaluation: Evaluation): void {
  const { attempt } = evaluation;
  const outputs = withoutNeedlessRetractions(evaluation);
  if (!attempt.progress) return attempt.carry(outputs);
  const { delivered, redrives } = attempt.progress;
  if (redrives > 0 && outputs.length === 0 && (evaluation.stage?.hasLostResults || evaluation.state?.hasLostView)) {
    const error = "What the record saw of its state is no longer kept, and without that it gives nothing to send.";
    return void attempt.fail(new PermanentError(`${error} Produce it anew, or discard it.`), "state");
  }
  attempt.carry(delivered.length > 0 ? undelivered(outputs, delivered, redrives) : outputs);
}

/** A result that is written under the same key replaces the old one by itself. */
function withoutNeedlessRetractions({ outputs, retractions }: Evaluation): Output[] {
  if (!retractions) return outputs;
  const placeOf = ({ sink, key }: Output): string => `${sink} ${Buffer.from(key ?? "").toString("base64")}`;
  const written = new Set(outputs.filter((output) => !retractions.has(output)).map(placeOf));
  return outputs.filter((output) => !retractions.has(output) || !written.has(placeOf(output)));
}
