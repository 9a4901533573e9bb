/** A deliberate defect: one safety mechanism, taken out by replacing some text in one file of `lib`. */
export interface Breakage {
  /** One that has caught it, and is tried first. */
  readonly seed: number;
  readonly name: string;
  readonly file: string;
  readonly from: string;
  readonly to: string;
}

function breakage(seed: number, name: string, file: string, from: string, to: string): Breakage {
  return { seed, name, file, from, to };
}

export const BREAKAGES: readonly Breakage[] = [
  breakage(
    1,
    "what waits is not stored",
    "recovery/process.ts",
    "await keepWaiting(waiting, runtime);",
    "await keepWaiting([], runtime);",
  ),
  breakage(
    22,
    "a batch is acknowledged though what waits could not be stored",
    "recovery/process.ts",
    "await keepWaiting(waiting, runtime);",
    "await keepWaiting(waiting, runtime).catch(() => {});",
  ),
  breakage(
    2,
    "a batch is acknowledged though its dead letters could not be stored",
    "recovery/process.ts",
    "await storeDeadLetters(letters, runtime);",
    "await storeDeadLetters(letters, runtime).catch(() => {});",
  ),
  breakage(
    1,
    "a message that is not due is not passed on",
    "recovery/retry.ts",
    "trySend(runtime.config.queues.retry, hops)",
    "trySend(runtime.config.queues.retry, [])",
  ),
  breakage(
    2,
    "rescue drops the records of an ordered pipeline",
    "recovery/rescue.ts",
    "jobs.filter((job) => waitsInBacklog(job, services))",
    "[]",
  ),
  breakage(
    17,
    "rescue drops the records of an unordered pipeline",
    "recovery/rescue.ts",
    "jobs.filter((job) => !waitsInBacklog(job, services))",
    "[]",
  ),
  breakage(26, "later records overtake a rescued batch", "recovery/consume.ts", "if (mayFollowGap)", "if (false)"),
  breakage(2, "a redrive drops its records", "recovery/redrive.ts", "await keepWaiting(jobs, services);", ""),
  breakage(4, "a redrive leaves its keys held", "recovery/redrive.ts", "await liftBlocks(jobs, services);", ""),
  breakage(4, "a held key is ignored", "recovery/held-keys.ts", "held.size === 0", "true"),
  breakage(
    16,
    "a dead letter does not hold its key",
    "recovery/process.ts",
    "if (runtime.pipeline.holdsAfterDeadLetter)",
    "if (false)",
  ),
  breakage(2, "a failure does not stop its key in the batch", "records/attempt.ts", "this.#stops.size > 0", "false"),
  breakage(
    4,
    "an error of a topic counts as success",
    "engine/deliver.ts",
    "delivery.mayGo) delivery.failed(error);",
    "delivery.mayGo) delivery.delivered();",
  ),
  breakage(
    1,
    "an error of a table counts as success",
    "sinks/table-sink.ts",
    "if (delivery.mayGo) delivery.failed(error);",
    "delivery.delivered();",
  ),
  breakage(
    2,
    "an error of an endpoint counts as success",
    "engine/deliver.ts",
    "      delivery.failed(error);",
    "delivery.delivered();",
  ),
  breakage(
    2,
    "an idempotency key depends on the run",
    "sinks/endpoint-sink.ts",
    "identityOf(output.id, version)",
    "String(Math.random())",
  ),
  breakage(
    127,
    "twin pipelines give their records one identity",
    "records/identity.ts",
    "twin > 0 ? route + stamp : route",
    "route",
  ),
  breakage(
    7,
    "a row is written with no condition",
    "tables/upsert.ts",
    "ConditionExpression: `attribute_not_exists(#version) OR",
    "ConditionExpression: `attribute_exists(#version) OR attribute_not_exists(#version) OR",
  ),
  breakage(
    7,
    "timestamps order the rows of one partition",
    "records/order.ts",
    "a.offset - b.offset || byTime",
    "byTime",
  ),
  breakage(
    30,
    "a row forgets its other partitions",
    "tables/upsert.ts",
    "if (winner.version.total) return [winner];",
    "return [winner];",
  ),
  breakage(
    1,
    "a total is ordered as any other row",
    "records/order.ts",
    "if (a.total && b.total) {",
    "if (a.total && b.total) return comparePositions(a.entry, b.entry); if (false) {",
  ),
  breakage(1, "state is saved with no condition", "state/state-item.ts", "Item: item, ...condition }", "Item: item }"),
  breakage(
    19,
    "state does not recognise a record that is delivered again",
    "state/repeats.ts",
    "item.recall(visitor, mark);",
    "undefined;",
  ),
  breakage(84, "state forgets all but its latest records", "state/journal.ts", "marks?.has(mark.text) ?", "false ?"),
  breakage(
    5,
    "state takes a renamed pipeline for a new one",
    "state/marks.ts",
    "own?.[2] ?? seats.length",
    "seats.length",
  ),
  breakage(
    137,
    "a window does not wait for its input to be read",
    "recovery/probe.ts",
    "if (!isRead) return",
    "if (false) return",
  ),
  breakage(
    13,
    "a window does not wait for retries",
    "recovery/probe.ts",
    "if (!first) continue;",
    "if (true) continue;",
  ),
  breakage(
    18,
    "a window does not wait for the pipelines before its own",
    "recovery/probe.ts",
    "inputsOf(own, app).flatMap",
    "[own].flatMap",
  ),
  breakage(
    14,
    "a window does not wait for the windows before it",
    "recovery/probe.ts",
    "return Object.fromEntries(entries);",
    "return {};",
  ),
  breakage(
    13,
    "sessions that merge leave their rows",
    "state/operators/windows.ts",
    "[...results, ...retractions]",
    "results",
  ),
];
