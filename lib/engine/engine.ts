import { setImmediate as nextTurn } from "node:timers/promises";
import { Attempt, type Stops } from "../records/attempt.js";
import type { Job, Outcome } from "../records/job.js";
import { Batch, type Invocation } from "../runtime/batch.js";
import { withoutOutputsBehindDeadLetters, withoutOutputsBehindRedrives } from "./behind-dead-letters.js";
import { deliver } from "./deliver.js";
import type { StoreWaiting } from "./follow-up.js";
import { conclude } from "./outcome.js";
import { routesOf } from "./routes.js";
import { runSteps } from "./run-steps.js";
import { RetrySchedule } from "./schedule.js";
import { endOfSlice, mayGather } from "./slices.js";

/** Runs the jobs and returns an outcome for each, in the same order. Storing the outcomes is the caller's part. */
export async function runEngine(
  given: readonly Job[],
  invocation: Invocation,
  storeFollowUps: StoreWaiting,
): Promise<Outcome[]> {
  if (given.length === 0) return [];
  const { pipeline } = invocation.runtime;
  const jobs = pipeline.holdsAfterDeadLetter ? withoutOutputsBehindRedrives(given) : given;
  const spans = isTracing() ? await import("./spans.js") : undefined;
  const startedAt = performance.now();
  const batch = new Batch(invocation);
  const routes = routesOf(batch, storeFollowUps);
  const stops: Stops = new Map();
  const jitter = Math.random();
  const outcomes: Outcome[] = [];
  const finish = async (attempts: readonly Attempt[]): Promise<void> => {
    await deliver(attempts, routes, batch);
    const schedule = new RetrySchedule(pipeline.retryDelaysMs, Date.now(), jitter);
    for (const attempt of attempts) {
      const outcome = conclude(attempt, schedule);
      attempt.span?.end(outcome);
      outcomes.push(outcome);
    }
  };

  let finishing: Promise<void> | undefined;
  let gathered: Attempt[] = [];
  try {
    for (let from = 0, end = 0; from < jobs.length; from = end) {
      end = endOfSlice(jobs, from, invocation.runtime);
      const attempts = jobs.slice(from, end).map((job, index) => new Attempt(job, from + index, pipeline, stops));
      if (spans) for (const attempt of attempts) attempt.span = spans.startSpan(attempt, pipeline.name);
      // The turn lets the last slice reach the socket, so that it is on its way while this one is worked on.
      if (finishing) await nextTurn();
      await runSteps(attempts, batch);
      gathered = gathered.concat(attempts);
      const isSending = outcomes.length + gathered.length < end;
      if (isSending && end < jobs.length && mayGather(gathered.length, invocation.runtime)) continue;
      await finishing;
      finishing = finish(gathered);
      // If it fails, that is thrown where it is awaited.
      finishing.catch(() => undefined);
      gathered = [];
    }
    await finishing;
  } finally {
    await batch.close();
  }
  invocation.measures.add("BatchDuration", Math.round(performance.now() - startedAt));
  return pipeline.holdsAfterDeadLetter ? withoutOutputsBehindDeadLetters(outcomes) : outcomes;
}

/** An SDK registers itself here, so OpenTelemetry's API need not be loaded to ask. */
function isTracing(): boolean {
  const registered = Reflect.get(globalThis, Symbol.for("opentelemetry.js.api.1")) as { trace?: object } | undefined;
  return registered?.trace !== undefined;
}
