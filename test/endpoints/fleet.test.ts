import { setTimeout as sleep } from "node:timers/promises";
import { endpoint } from "spillway";
import { describe, expect, it, vi } from "vitest";
import type { Interceptor } from "../../lib/clients/aws/aws-service.js";
import { NotStartedError } from "../../lib/definition/errors.js";
import {
  type CircuitCommand,
  commandCircuit,
  listTargets,
  perRecordTarget,
  type Target,
} from "../../lib/endpoints/operator.js";
import { advanceClockTo } from "../../lib/local/clock.js";
import { pollQueue } from "../../lib/local/queue-poller.js";
import { range, sinkApp } from "./harness.js";
import { httpServer } from "./http-server.js";

type App = Awaited<ReturnType<typeof sinkApp>>;

const MINUTE = 60_000;
const skip = (ms: number) => advanceClockTo(Date.now() + ms);
const until = (check: () => unknown) => vi.waitUntil(check, { timeout: 60_000, interval: 20 });
const status = ({ services }: App) => listTargets(services.aws, services.config.stateTable);
const delivered = ({ outcomes }: App) => outcomes.filter(({ kind }) => kind === "delivered").length;

/** The instance dies at its first HTTP call, with whatever it holds. */
function dying(): { around: Interceptor } {
  let isDead = false;
  return {
    around({ service, input }, proceed) {
      isDead ||= service === "HTTP";
      return isDead ? Promise.reject(new NotStartedError("dead")) : proceed(input);
    },
  };
}

function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

describe("the bulkhead", () => {
  it.each([
    [5, 6],
    [40, 30],
  ])("keeps 20 instances to %i calls at once, uses the room, and sends none round the queue", async (limit, each) => {
    // Nothing is answered until most slots are in use, so a slow machine cannot hide a fleet that leaves them idle.
    const busy = latch();
    const server = await httpServer(() => {
      if (server.inFlight >= 0.8 * limit) busy.open();
      return busy.opened.then(() => sleep(100, 200));
    });
    const app = await sinkApp(endpoint("api", { url: server.url, maxConcurrent: limit, timeout: "60s" }));
    await Promise.all(app.fleet().map((instance) => instance.consume(range(each))));

    expect(server.peak).toBeLessThanOrEqual(limit);
    expect(server.peak).toBeGreaterThanOrEqual(0.8 * limit);
    expect([delivered(app), app.requestsTo("SQS")]).toEqual([20 * each, 0]);
    expect(await status(app)).toMatchObject([{ bulkhead: { holders: 0 } }]);
  });

  it.each([1, 4])("lets a newcomer past an instance that could fill all %i slots", async (maxConcurrent) => {
    let isOver = false;
    const server = await httpServer(() => (isOver ? 200 : sleep(200, 200)));
    const app = await sinkApp(endpoint("api", { url: server.url, maxConcurrent }));
    const hog = app.instance().consume(range(300 * maxConcurrent));
    await until(() => server.inFlight === maxConcurrent);
    await app.instance().consume(["newcomer"]);
    expect(app.outcomes.map(({ kind }) => kind)).toEqual(["delivered"]);
    isOver = true;
    await hog;
    expect(server.peak).toBe(maxConcurrent);
  });

  it("takes back the share of an instance that died, and meanwhile refuses at no cost in attempts", async () => {
    const server = await httpServer();
    const app = await sinkApp(endpoint("api", { url: server.url, maxConcurrent: 2 }));
    // A clock that runs fast makes the lease outlast the next invocation, however slow the machine is.
    await expect(app.instance({ ...dying(), skewMs: 5 * MINUTE }).consume([1, 2])).rejects.toThrow();
    expect(await status(app)).toMatchObject([{ endpoint: "api", bulkhead: { holders: 1, held: 2, wanted: 2 } }]);

    await app.instance({ config: { timeoutSeconds: 6 } }).consume([3]);
    expect(app.outcomes).toMatchObject([
      { kind: "waiting", progress: { attempts: 0, history: [{ type: "RefusedError" }] } },
    ]);
    skip(6 * MINUTE);
    await app.drain();
    expect(server.calls.map(({ body }) => body)).toEqual(["3"]);
  });

  it.each([
    [undefined, 1],
    [20, 3],
  ])(
    "with a limit of %s, costs a healthy batch %i DynamoDB calls, and two for each further second",
    async (maxConcurrent, calls) => {
      const server = await httpServer();
      const app = await sinkApp(endpoint("api", { url: server.url, maxConcurrent }));
      const instance = app.instance();
      await instance.consume([0]);
      app.requests.length = 0;
      const startedAt = performance.now();
      await instance.consume(range(500));
      const seconds = Math.ceil((performance.now() - startedAt) / 1000);
      expect(delivered(app)).toBe(501);
      expect(app.requestsTo("DynamoDB")).toBeLessThanOrEqual(calls + 2 * seconds);
    },
  );

  it("lets one instance make 200 calls at once where there is no limit", async () => {
    const full = latch();
    const server = await httpServer(({ body }) => {
      if (server.inFlight === 200) full.open();
      return body === "0" ? 200 : full.opened.then(() => 200);
    });
    const app = await sinkApp(endpoint("api", { url: server.url, timeout: "60s" }));
    await app.feed(range(201));
    expect(app.counts.main?.delivered).toBe(201);
  });
});

describe("the breaker", () => {
  const breaker = { consecutiveFailures: 3, openFor: "10m" } as const;

  it("spares a dead endpoint 10,000 records for 3 hours, and delivers them soon after it is back", async () => {
    const server = await httpServer(() => 503);
    // At the recovery, thousands of connections come at a server that shares its thread with the whole fleet.
    const app = await sinkApp(endpoint("api", { url: server.url, timeout: "60s", connectTimeout: "60s" }));
    const fleet = app.fleet();
    const poll = (instance: (typeof fleet)[number]) =>
      pollQueue(app.services.aws, {
        queueUrl: app.services.config.queues.retry,
        batchSize: 1,
        invoke: (event) => instance.invoke("retry", event),
      });
    const latest = new Map<number, App["outcomes"][number]>();
    const runFor = async (ms: number) => {
      for (const end = Date.now() + ms; Date.now() < end; skip(MINUTE)) {
        while ((await poll(fleet[0]!)).received > 0) await Promise.all(fleet.map(poll));
        for (const outcome of app.outcomes.splice(0)) latest.set(outcome.source.offset, outcome);
      }
    };

    await Promise.all(fleet.map((instance, index) => instance.consume(range(500, 500 * index))));
    await runFor(180 * MINUTE);
    expect(server.calls.length).toBeLessThan(500);
    expect(app.requestsTo("SQS")).toBeLessThan(1500);

    const held = [...latest].filter(([, wait]) => wait.kind === "waiting" && wait.failure?.type === "RefusedError");
    expect(held.length).toBeGreaterThan(9980);
    server.respond = () => 200;
    await runFor(20 * MINUTE);
    expect(new Set(held.map(([offset]) => latest.get(offset)?.kind))).toEqual(new Set(["delivered"]));
    expect([app.logged("Circuit opened").length, app.logged("Circuit closed").length]).toEqual([1, 1]);
  }, 600_000);

  it("makes one message of two small ones that wait for it", async () => {
    const server = await httpServer(() => 503);
    const app = await sinkApp(endpoint("api", { url: server.url, breaker: { consecutiveFailures: 1, openFor: "5m" } }));
    const instance = app.instance();
    for (const value of [0, 1, 2]) await instance.consume([value]);
    const receive = async () => {
      const Records: { messageId: string; body: string }[] = [];
      const invoke = async (event) => (Records.push(...event.Records), { batchItemFailures: [] });
      await pollQueue(app.services.aws, { queueUrl: app.services.config.queues.retry, batchSize: 10, invoke });
      return Records.filter(({ body }) => JSON.parse(body).refusal);
    };
    // The circuit has opened again by the time that they are due.
    skip(6 * MINUTE);
    await instance.consume([3]);
    const refused = await receive();
    expect(refused).toHaveLength(2);
    await instance.invoke("retry", { Records: refused });
    skip(15 * MINUTE);
    expect((await receive()).map(({ body }) => JSON.parse(body).count)).toEqual([2]);
  });

  it("adds up the failures of different instances, and ignores permanent ones", async () => {
    const server = await httpServer(({ body }) => Number(body));
    const app = await sinkApp(endpoint("api", { url: server.url, breaker }));
    await app.instance().consume(Array(10).fill(400));
    for (const value of [503, 503, 503, 200]) await app.instance().consume([value]);
    expect(server.calls).toHaveLength(13);
    expect(app.outcomes.at(-1)).toMatchObject({ kind: "waiting", progress: { attempts: 0 } });
    expect(app.metric("CircuitOpen")).toBe(2);
  });

  it("opens on the failure rate of the whole fleet", async () => {
    const server = await httpServer(({ body }) => Number(body));
    const app = await sinkApp(
      endpoint("api", { url: server.url, breaker: { failureRate: 0.5, minimumCalls: 6, window: "1h", openFor: "1h" } }),
    );
    for (const value of [503, 200, 503, 200, 503, 200, 503, 200]) await app.instance().consume([value]);
    expect(server.calls).toHaveLength(7);
  });

  it("lets the whole fleet make only the set number of probes", async () => {
    const server = await httpServer(() => 503);
    const app = await sinkApp(endpoint("api", { url: server.url, timeout: "60s", breaker: { ...breaker, probes: 3 } }));
    await app.instance().consume(range(3));
    skip(11 * MINUTE);
    const answer = latch();
    server.respond = () => answer.opened.then(() => 200);
    const done = Promise.all(app.fleet().map((instance) => instance.consume([1])));
    await until(() => server.inFlight >= 3 && app.outcomes.length + server.inFlight === 23);
    answer.open();
    await done;
    expect(server.calls).toHaveLength(6);
    expect(await status(app)).toMatchObject([{ circuit: "closed" }]);
  });

  it("is not left stuck by a probe that dies, nor by one that is rejected", async () => {
    const server = await httpServer(({ body }) => Number(body));
    const app = await sinkApp(endpoint("api", { url: server.url, timeout: "5m", breaker }));
    await app.instance().consume([503, 503, 503]);
    skip(11 * MINUTE);
    await expect(app.instance(dying()).consume([200])).rejects.toThrow();
    await app.instance().consume([200]);
    expect([delivered(app), await status(app)]).toMatchObject([0, [{ circuit: "halfOpen" }]]);

    skip(6 * MINUTE);
    await app.instance().consume([422]);
    expect(await status(app)).toMatchObject([{ circuit: "closed" }]);
  });

  it("does not let late failures undo a recovery", async () => {
    const late = latch();
    const server = await httpServer(({ body }) => (body === '"late"' ? late.opened.then(() => 503) : Number(body)));
    const app = await sinkApp(endpoint("api", { url: server.url, timeout: "60s", breaker }));
    const slow = app.instance().consume(Array(3).fill("late"));
    await until(() => server.inFlight === 3);
    await app.instance().consume([503, 503, 503]);
    skip(11 * MINUTE);
    await app.instance().consume([200]);
    late.open();
    await slow;
    expect([await status(app), app.logged("Circuit opened").length]).toMatchObject([[{ circuit: "closed" }], 1]);
  });

  it("goes on under local state while DynamoDB is down", async () => {
    const server = await httpServer(({ body }) => Number(body));
    const app = await sinkApp(endpoint("api", { url: server.url, maxConcurrent: 8, breaker }));
    const instance = app.instance({
      around: ({ service, input }, proceed) =>
        service === "DynamoDB" ? Promise.reject(new Error("down")) : proceed(input),
    });
    await instance.consume(Array(10).fill(200));
    await instance.consume(Array(10).fill(503));
    const calls = server.calls.length;
    await instance.consume([200]);
    expect([delivered(app), server.calls.length, calls < 15, server.peak <= 2]).toEqual([10, calls, true, true]);
    skip(11 * MINUTE);
    await instance.consume([200, 200]);
    expect(delivered(app)).toBe(12);
    expect(app.logged("Could not share endpoint state, so calls go on under local state")).not.toEqual([]);
  });
});

describe("an operator", () => {
  const command = ({ services }: App, ...rest: [Target, CircuitCommand]) =>
    commandCircuit(services.aws, services.config.stateTable, ...rest);

  it("forces a circuit open until the retry window ends, forces it closed, and resets it", async () => {
    const server = await httpServer(() => 503);
    const api = endpoint("api", { url: server.url, breaker: { consecutiveFailures: 2, openFor: "1h" } });
    const app = await sinkApp(api, { retry: { delays: ["10m"] } });
    const target = { endpoint: "api" };
    await command(app, target, "open");
    await app.feed([1]);
    await app.drain();
    expect(await app.deadLetters()).toMatchObject([
      { reason: "exhausted", attempts: 0, error: expect.stringContaining("operator") },
    ]);

    await command(app, target, "close");
    await app.feed(range(5));
    expect([server.calls.length, await status(app)]).toMatchObject([5, [{ circuit: "forcedClosed" }]]);
    await command(app, target, "reset");
    await app.feed(range(5));
    expect([server.calls.length, await status(app)]).toMatchObject([7, [{ circuit: "open" }]]);
  });

  it("finds a tenant's circuit by its URL, which is not stored", async () => {
    const server = await httpServer();
    const app = await sinkApp(
      endpoint<string>("hook", { url: ({ value }) => `${server.url}/${value}`, allowAddresses: ["127.0.0.1"] }),
    );
    await command(app, perRecordTarget("hook", new URL(`${server.url}/hush`)), "open");
    await app.feed(["hush", "other"]);
    expect(server.calls.map(({ url }) => url)).toEqual(["/other"]);
    expect(await status(app)).toMatchObject([
      { endpoint: "hook", host: `127.0.0.1:${server.port}`, circuit: "forcedOpen" },
    ]);
    expect(JSON.stringify(await status(app))).not.toContain("hush");
  });
});
