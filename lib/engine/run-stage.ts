import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { NotStartedError } from "../definition/errors.js";
import { isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Attempt } from "../records/attempt.js";
import { laneOf } from "../records/consumer-record.js";
import { classify } from "../records/failure.js";
import type { Batch } from "../runtime/batch.js";
import { StateCache } from "../state/state-cache.js";
import { Evaluation, type Stage } from "./evaluation.js";

/** Rounds of saving stores, after which the records that still rest on an unsaved key wait for the next invocation. */
const MAX_ROUNDS = 8;
/** Steps hang if they have had this share of the time that there is, or have been cut off this often. */
const HANGING = { share: 0.9, cutOffs: 3 };

interface Round {
  readonly batch: Batch;
  readonly stages: ReadonlyMap<Attempt, Stage>;
  readonly onEvaluated: (evaluation: Evaluation) => void;
}

/** @param onDone is given each evaluation that got through the stage, once the stores that it used are saved. */
export async function runStage(
  attempts: readonly Attempt[],
  stages: Round["stages"],
  batch: Batch,
  onDone: Round["onEvaluated"],
): Promise<void> {
  let left = attempts;
  for (let round = 1; ; round++) {
    const unconfirmed: Evaluation[] = [];
    const onEvaluated: Round["onEvaluated"] = (evaluation) =>
      evaluation.state ? void unconfirmed.push(evaluation) : onDone(evaluation);
    await evaluateAll(left, { batch, stages, onEvaluated });
    const unsaved = await StateCache.of(batch).commit();
    for (const evaluation of unconfirmed) {
      if (unsaved.has(evaluation.attempt)) continue;
      evaluation.state?.noteViews();
      onDone(evaluation);
    }
    if (unsaved.size === 0) return;
    left = attempts.filter((attempt) => unsaved.has(attempt));
    for (const attempt of left) attempt.undoSteps();
    if (round === MAX_ROUNDS || batch.deadlines.steps.passed) {
      for (const attempt of left) attempt.fail(unsaved.get(attempt), "state");
      return;
    }
    // Instances that collided would otherwise collide again.
    await sleep(Math.random() * 2 ** round);
  }
}

/** Different keys run concurrently, and one key in order. */
async function evaluateAll(attempts: readonly Attempt[], round: Round): Promise<void> {
  /** The lanes that are inside an asynchronous step, each with the attempts that have queued up behind it. */
  const busy = new Map<string | Attempt, Attempt[]>();
  let onLaneFreed: (() => void) | undefined;
  const laneFreed = (): Promise<void> => new Promise((resolve) => (onLaneFreed = resolve));

  const occupy = async (lane: string | Attempt, first: PromiseLike<void>): Promise<void> => {
    const queue: Attempt[] = [];
    busy.set(lane, queue);
    await first;
    for (const attempt of queue) await evaluate(attempt, round);
    busy.delete(lane);
    onLaneFreed?.();
  };

  for (const attempt of attempts) {
    const queue = busy.size > 0 ? busy.get(laneOf(attempt.source) ?? attempt) : undefined;
    if (queue) {
      queue.push(attempt);
      continue;
    }
    while (busy.size >= round.batch.runtime.pipeline.concurrency) await laneFreed();
    const running = evaluate(attempt, round);
    if (isPromise(running)) void occupy(laneOf(attempt.source) ?? attempt, running);
  }
  while (busy.size > 0) await laneFreed();
}

/** Never throws or rejects: whatever goes wrong is noted on the attempt. */
function evaluate(attempt: Attempt, round: Round): MaybePromise<void> {
  const mustRestart = runOnce(attempt, round);
  if (mustRestart === false) return;
  return restartIfTold(mustRestart, attempt, round);
}

function restartIfTold(mustRestart: MaybePromise<boolean>, attempt: Attempt, round: Round): Promise<void> {
  return Promise.resolve(mustRestart).then((again) => (again ? restart(attempt, round) : undefined));
}

/** Records that deadlocked on each other's keys start over one at a time, so that they cannot do it for ever. */
function restart(attempt: Attempt, round: Round): Promise<void> {
  const queue = round.batch.shared(restartQueue);
  return (queue.last = queue.last.then(async () => {
    while (await runOnce(attempt, round)) await nextTurn();
  }));
}

function restartQueue(): { last: Promise<void> } {
  return { last: Promise.resolve() };
}

/** Returns true if the record must start the stage over. */
function runOnce(attempt: Attempt, round: Round): MaybePromise<boolean> {
  if (attempt.isBehind) return false;
  const { batch, stages, onEvaluated } = round;
  const leftMs = batch.deadlines.steps.remainingMs;
  const stage = stages.get(attempt);
  // A record that a window has kept has nothing left to run.
  if (leftMs === 0 && stage?.starts.length !== 0) {
    attempt.stopLane();
    return false;
  }
  const evaluation = new Evaluation(attempt, batch, stage);
  try {
    const running = attempt.span ? attempt.span.within(evaluation.run.bind(evaluation)) : evaluation.run();
    if (isPromise(running)) return awaitSteps(evaluation, running, leftMs, round);
    onEvaluated(evaluation);
    return false;
  } catch (error) {
    return abandon(evaluation, error);
  }
}

function awaitSteps(
  evaluation: Evaluation,
  running: PromiseLike<void>,
  leftMs: number,
  { batch, onEvaluated }: Round,
): Promise<boolean> {
  return batch.deadlines.steps.race(running).then(
    () => (onEvaluated(evaluation), false),
    (error: unknown) => abandon(evaluation, wasCutOff(evaluation, error, leftMs, batch) ?? error),
  );
}

/** Steps that began late, or only queued for a key, may well be healthy, and have not had their attempt. */
function wasCutOff({ attempt, state }: Evaluation, error: unknown, hadMs: number, batch: Batch): Error | undefined {
  const { steps: deadline } = batch.deadlines;
  if (!deadline.passed || classify(error).kind !== "transient") return undefined;
  if (state?.isQueued) return new NotStartedError();
  if (hadMs >= HANGING.share * deadline.totalMs || (attempt.progress?.cutOffs ?? 0) >= HANGING.cutOffs)
    return undefined;
  attempt.isCutOff = true;
  return new NotStartedError();
}

function abandon({ attempt, state, step }: Evaluation, error: unknown): boolean {
  attempt.undoSteps();
  if (!state?.mustRestart && attempt.fail(error, step)) state?.reject();
  state?.end();
  return state?.mustRestart ?? false;
}
