import { EventEmitter } from "node:events";
import {
  defineApp,
  endpoint,
  json,
  PermanentError,
  pipeline,
  secret,
  sink,
  type SinkRecord,
  table,
  topic,
  TransientError,
} from "spillway";
import { describe, expect, it } from "vitest";
import { idempotencyKeysOf, input, outage, output, range, start, valuesOn } from "../support/apps.js";

const numbered = (count: number, keyOf = (n: number) => `k${n}`) =>
  range(count).map((n) => ({ key: keyOf(n), value: n }));
const valuesOf = (writes: SinkRecord[][]) => writes.map((records) => records.map(({ value }) => value));

/** A store that can only compare versions, as a SQL database does. */
function mirror(options = {}) {
  const rows = new Map<unknown, SinkRecord>();
  const write = (records: SinkRecord[]) => {
    for (const record of records)
      if (record.version > (rows.get(record.key)?.version ?? "")) rows.set(record.key, record);
  };
  const values = () =>
    [...rows.values()]
      .map(({ key, value }) => ({ key, value }))
      .sort((a, b) => String(a.key).localeCompare(String(b.key)));
  return { values, sink: sink("mirror", { write, ...options }) };
}

describe("a sink of one's own", () => {
  it("gets the records of a key in their order, though they come of different keys", async () => {
    const own = sink("own", { write: () => undefined });
    const run = await start(
      pipeline("p", { ordering: "key" })
        .from(input)
        .mapKey(() => "all")
        .to(own),
    );
    await run.send(
      input,
      numbered(4, (n) => "aabb"[n]!),
    );
    expect(valuesOf(run.writes(own)).flat()).toEqual([0, 1, 2, 3]);
  });

  const refused = () => Promise.reject(new Error("Down."));
  it.each([
    ["returns on its signal", (_, { signal }) => new Promise((resolve) => signal.addEventListener("abort", resolve))],
    ["returns promises that fail", (records) => records.map(refused)],
    ["returns what allSettled gave", (records) => Promise.allSettled(records.map(refused))],
    ["returns an error", () => new Error("Down.")],
  ])("has delivered nothing if its write %s", async (_, write) => {
    const run = await start(
      pipeline("p")
        .from(input)
        .to(sink("own", { timeout: "50ms", write })),
    );
    await run.send(input, { value: 1 });
    expect(run.counts.p).toMatchObject({ delivered: 0, waiting: 1 });
  });

  it("has delivered nothing if its write is a generator", async () => {
    const run = await start(
      pipeline("p")
        .from(input)
        .to(sink("own", { async *write() {} })),
    );
    await run.send(input, { value: 1 });
    expect(await run.deadLetters()).toMatchObject([{ error: expect.stringContaining("write is a generator") }]);
  });

  it("orders the versions of records that were overtaken, though their times step back", async () => {
    const [step, rows] = [outage(), new Map()];
    const own = sink("own", { write: (records) => records.forEach(({ value, version }) => rows.set(version, value)) });
    const run = await start(
      pipeline("p")
        .from(input)
        .peek(({ value }) => value === 3 || step.check())
        .to(own),
    );
    await run.send(
      input,
      range(4).map((value) => ({ key: "k", value, timestamp: 1000 - value })),
    );
    step.down = false;
    await run.drain();
    expect([...rows.keys()].sort().map((version) => rows.get(version))).toEqual([0, 1, 2, 3]);
  });

  it("is not called again at once when it asks for a pause", async () => {
    let [connections, writes] = [0, 0];
    const write = () => {
      if (++writes === 2) throw new TransientError("Slow down.", { retryAfterMs: 60_000 });
    };
    const run = await start(
      pipeline("p")
        .from(input)
        .to(sink("own", { connect: () => ++connections, write })),
    );
    for (const value of [1, 2]) await run.send(input, { value });
    expect([connections, writes]).toEqual([1, 2]);
  });

  it("is told that a record cannot be failed once its write has returned", async () => {
    let failLate = () => {};
    const own = sink("own", { write: ([record], { fail }) => void (failLate = () => fail(record!, new Error("No."))) });
    await (await start(pipeline("p").from(input).to(own))).send(input, { value: 1 });
    expect(failLate).toThrow("after its write had returned");
  });

  it("gets batches, with the types and the digits that the records have", async () => {
    const own = sink("own", { batchSize: 2, write: () => undefined });
    const run = await start([
      pipeline("copy").from(input).to(own),
      pipeline("typed")
        .from(output)
        .mapValue(() => ({ at: new Date(5), big: 7n }))
        .to(own),
    ]);
    await run.send(
      input,
      numbered(5, () => "hot"),
    );
    expect(valuesOf(run.writes(own))).toEqual([[0, 1], [2, 3], [4]]);
    await run.sendRaw(input, { key: "a", value: '{"amount":12345678901234567.89}' });
    expect(run.writes(own).at(-1)![0]!.json).toBe('{"amount":12345678901234567.89}');
    await run.send(output, { value: 1 });
    expect(run.writes(own).at(-1)).toMatchObject([{ key: null, value: { at: new Date(5), big: 7n }, topic: "out" }]);
  });

  it("fails one record alone, and retries it to that sink only, under the same key and version", async () => {
    const seen: SinkRecord[] = [];
    const own = sink("own", {
      write(records, { fail }) {
        for (const record of records) {
          if (record.value === 1) fail(record, new PermanentError("No."));
          if (record.value === 2 && seen.push(record) < 3) fail(record, new Error("Later."));
        }
      },
    });
    const run = await start(pipeline("p").from(input).to(own, output));
    await run.send(input, numbered(4));
    await run.drain();
    expect(valuesOf(run.writes(own))).toEqual([[0, 3], [2]]);
    expect(await valuesOn(run)).toEqual([0, 1, 2, 3]);
    expect(await run.deadLetters()).toMatchObject([{ key: "k1", step: "sink:own", reason: "rejected", error: "No." }]);
    expect(seen.map(({ idempotencyKey, version }) => idempotencyKey + version)).toEqual(
      Array(3).fill(seen[0]!.idempotencyKey + seen[0]!.version),
    );
    expect(idempotencyKeysOf(run, own).size).toBe(3);
  });

  it.each([
    ["a permanent error", () => new PermanentError("Bad row."), "rejected"],
    ["a bug", () => new TypeError("Bad row."), "bug"],
    ["an error that never passes", () => new Error("Bad row."), "exhausted"],
  ])("finds the record behind %s that its write throws", async (_name, error, reason) => {
    const own = sink("own", {
      write(records) {
        if (records.some(({ value }) => value === 13)) throw error();
      },
    });
    const run = await start(
      pipeline("p", { retry: { delays: ["1s"] } })
        .from(input)
        .to(own),
    );
    await run.send(input, numbered(40));
    await run.drain();
    expect(run.counts.p).toMatchObject({ delivered: 39, deadLettered: 1 });
    expect(await run.deadLetters()).toMatchObject([{ key: "k13", reason, error: "Bad row." }]);
  });

  it("keeps each key's order behind a record that fails", async () => {
    let failures = 2;
    const own = sink("own", {
      write: (records, { fail }) =>
        records.forEach((one) => one.value === 2 && failures-- > 0 && fail(one, new Error("Later."))),
    });
    const run = await start(pipeline("p", { ordering: "key" }).from(input).to(own));
    await run.send(
      input,
      numbered(8, (n) => `k${n % 2}`),
    );
    expect(valuesOf(run.writes(own)).flat()).toEqual([0, 1, 3, 5, 7]);
    await run.drain();
    expect(valuesOf(run.writes(own)).flat().slice(5)).toEqual([2, 4, 6]);
  });

  it("opens its circuit in an outage, and spends few writes and no record on it", async () => {
    const down = outage();
    let writes = 0;
    const own = sink("own", {
      batchSize: 1,
      breaker: { consecutiveFailures: 3 },
      write: () => (writes++, down.check()),
    });
    const run = await start(pipeline("p").from(input).to(own));
    await run.send(input, numbered(50));
    await run.advance("10m");
    expect(writes).toBeLessThan(20);
    expect(run.logs).toContainEqual(expect.objectContaining({ message: "Circuit opened" }));
    down.down = false;
    await run.drain();
    expect(run.counts.p).toMatchObject({ delivered: 50, deadLettered: 0 });
  });

  it("keeps to maxConcurrent and rateLimit, with a fake in its place", async () => {
    const never = () => Promise.reject(new PermanentError("The real one was called."));
    const own = sink("own", {
      batchSize: 1,
      maxConcurrent: 2,
      rateLimit: { requests: 5, per: "1s" },
      connect: never,
      write: never,
    });
    const [times, busy] = [[] as number[], { now: 0, most: 0 }];
    const write = async () => {
      times.push(Date.now());
      busy.most = Math.max(busy.most, ++busy.now);
      await new Promise((resolve) => setTimeout(resolve, 5));
      busy.now--;
    };
    const run = await start(pipeline("p").from(input).to(own), { fakes: { own: { write } } });
    await run.send(input, numbered(21));
    await run.drain();
    expect(run.counts.p).toMatchObject({ delivered: 21 });
    expect(busy.most).toBeLessThanOrEqual(2);
    expect(times.at(-1)! - times[0]!).toBeGreaterThan(3500);
  });

  it("gives up a write that hangs, and its connection", async () => {
    const closed: number[] = [];
    let opened = 0;
    const own = sink("own", {
      timeout: "50ms",
      connect: () => ++opened,
      close: (connection) => closed.push(connection),
      write: (_records, { connection }) => (connection === 1 ? new Promise(() => undefined) : undefined),
    });
    const run = await start(pipeline("p").from(input).to(own));
    await run.send(input, numbered(1));
    expect([run.counts.p?.waiting, closed]).toEqual([1, [1]]);
    await run.drain();
    expect(run.counts.p).toMatchObject({ delivered: 1 });
    await run.close();
    expect(closed).toEqual([1, 2]);
  });

  it("keeps a connection, and replaces one that died or idled between invocations at no cost to a record", async () => {
    const password = secret("password");
    const clients: (EventEmitter & { isDead: boolean })[] = [];
    const own = sink("own", {
      uses: [password],
      async connect(context) {
        expect(await context.secret(password)).toBe("hunter2");
        return clients[clients.push(Object.assign(new EventEmitter(), { isDead: false })) - 1]!;
      },
      write(_records, { connection }) {
        if (connection.isDead) throw new Error("write after end");
      },
    });
    const run = await start(pipeline("p").from(input).to(own), { env: { SPILLWAY_SECRET_PASSWORD: "hunter2" } });
    const openAfterSend = async () => (await run.send(input, numbered(1)), clients.length);
    expect([await openAfterSend(), await openAfterSend()]).toEqual([1, 1]);
    clients[0]!.isDead = true;
    expect(await openAfterSend()).toBe(2);
    clients[1]!.emit("error", new Error("terminated"));
    expect(await openAfterSend()).toBe(3);
    await run.advance("6m");
    expect(await openAfterSend()).toBe(4);
    expect(run.counts.p).toMatchObject({ delivered: 5, waiting: 0 });
  });

  it("never blames a record for a failure to connect", async () => {
    const own = sink("own", { connect: () => Promise.reject(new TypeError("Invalid URL")), write: () => undefined });
    const run = await start(pipeline("p").from(input).to(own));
    await run.send(input, numbered(3));
    expect(run.counts.p).toMatchObject({ waiting: 3, deadLettered: 0 });
  });

  it("is refused under the name of an endpoint", () => {
    const both = pipeline("p")
      .from(input)
      .to(sink("crm", { write: () => undefined }), endpoint("crm", { url: "https://crm.example.com" }));
    expect(() => defineApp({ name: "a", pipelines: [both] })).toThrow('An endpoint and a sink are both named "crm"');
  });
});

describe("its versions", () => {
  const rows = table("rows");
  const other = topic("other", { value: json() });
  const at = (ms: number, value: string, key = "a") => ({ key, value, timestamp: 1_700_000_000_000 + ms });

  it("follow the offset within a partition, and the timestamp between topics", async () => {
    const { sink, values } = mirror();
    const run = await start(pipeline("p").from(input, other).to(sink, rows));
    await run.send(input, at(10, "first"));
    await run.send(input, [at(9, "second"), at(8, "third"), at(5, "early", "b")]);
    await run.send(other, [at(1, "older"), at(6, "late", "b")]);
    expect(values()).toEqual([
      { key: "a", value: "third" },
      { key: "b", value: "late" },
    ]);
    expect(values()).toEqual(await run.table(rows));
    expect(
      run
        .writes(sink)
        .flat()
        .every(({ version }) => /^\d+$/.test(version)),
    ).toBe(true);
  });

  it("keep a retried record behind its successor, though its timestamp is the later", async () => {
    const { sink, values } = mirror();
    const stumble = ({ value }, { attempt }) =>
      value === "first" && attempt === 1 ? Promise.reject(new Error("Not yet.")) : 0;
    const run = await start(pipeline("p").from(input).peek(stumble).to(sink));
    await run.send(input, [at(10, "first"), at(9, "second")]);
    await run.drain();
    expect(valuesOf(run.writes(sink))).toEqual([["second"], ["first"]]);
    expect(values()).toEqual([{ key: "a", value: "second" }]);
  });

  it("follow a total's own count, and let state under a new name supersede the old", async () => {
    const { sink, values } = mirror();
    const counting = (name: string, step: number) =>
      pipeline(name)
        .from(input, other)
        .aggregate(name, { initial: () => 0, add: (sum) => sum + step })
        .to(sink, rows);
    const run = await start(counting("ones", 1));
    await run.send(input, at(10, "x"));
    await run.send(other, at(1, "y"));
    expect(values()).toEqual([{ key: "a", value: 2 }]);
    await run.simulation.deploy(defineApp({ name: "test", pipelines: [counting("tens", 10)] }));
    await run.drain();
    expect(values()).toEqual([{ key: "a", value: 20 }]);
    expect(values()).toEqual(await run.table(rows));
  });

  it("cost no request with exactVersions off", async () => {
    const { sink, values } = mirror({ exactVersions: false });
    const run = await start(pipeline("p").from(input).to(sink));
    await run.send(input, [at(1, "first"), at(1, "second")]);
    expect(values()).toEqual([{ key: "a", value: "second" }]);
    expect(JSON.stringify(run.calls.map(({ input }) => input))).not.toContain("stamps");
  });
});
