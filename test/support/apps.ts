import { defineApp, json, type Pipeline, topic, TransientError } from "spillway";
import { type LogEntry, type RunOptions, testApp, type TestApp } from "spillway/testing";
import { onTestFinished } from "vitest";
import type { ExternalCall, Interceptor } from "../../lib/clients/aws/aws-service.js";
import { pollQueue } from "../../lib/local/queue-poller.js";
import type { QueueRole } from "../../lib/runtime/queue-plan.js";

export const input = topic("in", { value: json<any>() }); // eslint-disable-line @typescript-eslint/no-explicit-any
export const output = topic("out", { value: json() });

/** Runs the pipelines until the test ends, noting every log line and external call. */
export async function start(pipelines: Pipeline | Pipeline[], options: RunOptions = {}) {
  const logs: LogEntry[] = [];
  const calls: ExternalCall<any>[] = []; // eslint-disable-line @typescript-eslint/no-explicit-any
  const intercept: Interceptor = (call, proceed) => {
    calls.push(call);
    return options.intercept ? options.intercept(call, proceed) : proceed(call.input);
  };
  const app = defineApp({ name: "test", pipelines: [pipelines].flat() });
  const run = await testApp(app, {
    ...options,
    intercept,
    onLog: (entry) => (logs.push(entry), options.onLog?.(entry)),
  });
  onTestFinished(() => run.close());
  return Object.assign(run, { logs, calls });
}

export async function valuesOn(run: TestApp, name = "out") {
  return (await run.topic(name)).map(({ value }) => value);
}

/** The distinct ones, of all that a sink of one's own was given. */
export function idempotencyKeysOf(run: TestApp, sink: Parameters<TestApp["writes"]>[0]) {
  return new Set(run.writes(sink).flatMap((records) => records.map(({ idempotencyKey }) => idempotencyKey)));
}

/** A switch for a step or a service that is down until the test mends it. */
export function outage(affects: (call: ExternalCall) => boolean = () => false) {
  const state = {
    down: true,
    check: () => {
      if (state.down) throw new TransientError("down");
    },
    intercept: (async (call, proceed) => {
      if (state.down && affects(call)) throw new Error(`${call.service} is down`);
      return proceed(call.input);
    }) as Interceptor,
  };
  return state;
}

export function servicesOf(run: TestApp) {
  return run.simulation.pipelines[0]!.services;
}

/** Takes every message that is visible in one of the first pipeline's queues. */
export async function takeMessages(run: TestApp, role: QueueRole) {
  const { aws, config } = servicesOf(run);
  const bodies: string[] = [];
  const invoke = async ({ Records }: { Records: readonly { body: string }[] }) => {
    bodies.push(...Records.map(({ body }) => body));
    return { batchItemFailures: [] };
  };
  while ((await pollQueue(aws, { queueUrl: config.queues[role], batchSize: 10, invoke })).received > 0);
  return bodies;
}

export function range(length: number) {
  return Array.from({ length }, (_, index) => index);
}
