import { spawn } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { createInterface } from "node:readline";
import { defineApp } from "spillway";
import { consumeHandler } from "../../functions/consume.js";
import { retryHandler } from "../../functions/retry.js";
import { pollQueue } from "../../lib/local/queue-poller.js";
import type { KafkaEvent } from "../../lib/records/kafka-event.js";
import { deployedRuntime } from "../../lib/runtime/deployed.js";
import { PIPELINES } from "./apps.js";

// One function instance, in a process of its own. It is handed its events as Lambda's runtime is: as one JSON text,
// which no Buffer has held.

export interface Task {
  readonly pipeline: keyof typeof PIPELINES;
  readonly prefix: string;
  readonly records: number;
  /** How many results its windows are to give after the last record. */
  readonly results: number;
  /** The arguments of `java` for the poller. */
  readonly poller: readonly string[];
}

export interface Usage {
  /** Both from the first event on. */
  readonly milliseconds: number;
  readonly cpuMilliseconds: number;
  readonly dynamoDbRequests: number;
}

const task = JSON.parse(process.argv[2] ?? "") as Task;
const deployed = deployedRuntime(defineApp({ name: "bench", pipelines: [PIPELINES[task.pipeline](task.prefix)] }));
let [delivered, dynamoDbRequests] = [0, 0];
const runtime: typeof deployed = {
  ...deployed,
  onStored: (outcomes) => outcomes.forEach(({ kind }) => kind === "delivered" && delivered++),
};
const { dynamoDb } = runtime.aws.database;
const call = dynamoDb.call.bind(dynamoDb);
dynamoDb.call = (...request) => (dynamoDbRequests++, call(...request));
const [consume, retry] = [consumeHandler(runtime), retryHandler(runtime)];
const context = { getRemainingTimeInMillis: () => 300_000 };

const poller = spawn("java", task.poller, { stdio: ["pipe", "pipe", "inherit"] });
let start: { at: number; cpu: NodeJS.CpuUsage } | undefined;
for await (const file of createInterface(poller.stdout)) {
  start ??= { at: performance.now(), cpu: process.cpuUsage() };
  if (file === "") break;
  await consume(JSON.parse(readFileSync(file, "utf8")) as KafkaEvent, context);
  rmSync(file);
  poller.stdin.write("\n");
}
if (!start || delivered !== task.records) throw new Error(`${delivered} of ${task.records} records were delivered.`);
const poll = { queueUrl: runtime.config.queues.retry, batchSize: 10 };
while (delivered < task.records + task.results) {
  const { received } = await pollQueue(runtime.aws, { ...poll, invoke: (event) => retry(event, context) });
  if (received === 0) await retry({ tick: "once" }, context);
}
const { user, system } = process.cpuUsage(start.cpu);
const usage = { milliseconds: performance.now() - start.at, cpuMilliseconds: (user + system) / 1000, dynamoDbRequests };
process.stdout.write(`${JSON.stringify(usage satisfies Usage)}\n`, () => process.exit());
