import { randomBytes } from "node:crypto";
import { setImmediate as tick } from "node:timers/promises";
import fc from "fast-check";
import { type Context, json, PermanentError, pipeline, store, table, topic } from "spillway";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import type { Interceptor } from "../../lib/clients/aws/aws-service.js";
import { applyUndo, undoOf } from "../../lib/state/undo.js";
import { input, outage, output, range, start, valuesOn } from "../support/apps.js";
import { eventOf, extraInstance, sourceRecord } from "../support/handlers.js";

const counters = store("counters", { schema: z.number() });
const from = pipeline("p").from(input);

async function increment(key: unknown, { state }: Context, by = 1) {
  const count = ((await state(counters).get(key)) ?? 0) + by;
  await tick();
  await state(counters).put(key, count);
  return count;
}

const counting = from.mapValue(({ key }, context) => increment(key, context));
const callsOf = (run: Awaited<ReturnType<typeof start>>, name: string) =>
  run.calls.filter(({ operation }) => operation === name);
const batch = (from: number, to: number) =>
  eventOf(...range(to - from).map((index) => sourceRecord(from + index, "k", 0)));

it("gets, puts and deletes, and a record sees its own writes", async () => {
  const notes = store("notes");
  const steps = from.mapValue(async ({ value }, context) => {
    const state = context.state(notes);
    const before = await state.get("__proto__");
    await (value === "forget" ? state.delete("__proto__") : state.put("__proto__", value));
    return [before ?? "none", (await state.get("__proto__")) ?? "none"];
  });
  const run = await start(steps.to(output));
  for (const value of [{ n: 2n ** 64n }, "forget", "b"]) await run.send(input, { value });
  expect(await valuesOn(run)).toEqual([
    ["none", { n: 2n ** 64n }],
    [{ n: 2n ** 64n }, "none"],
    ["none", "b"],
  ]);
});

it("checks expiry when it reads", async () => {
  const fleeting = store("fleeting", { expiresAfter: "1h" });
  const steps = from.mapValue(async ({ value }, { state }) => {
    if (value === "put") await state(fleeting).put("k", "there");
    return (await state(fleeting).get("k")) ?? "gone";
  });
  const run = await start(steps.to(output));
  for (const value of ["put", "get", "get"]) {
    await run.send(input, { value });
    await run.advance("40m");
  }
  expect(await valuesOn(run)).toEqual(["there", "there", "gone"]);
});

it("keeps no write of a record that fails, and applies a retried one once", async () => {
  const steps = counting.peek(({ offset }, { attempt }) => {
    if (offset === 0) throw new PermanentError("no");
    if (offset === 1 && attempt < 3) throw new Error("later");
  });
  const run = await start(steps.to(output, table("counts")));
  await run.send(
    input,
    range(3).map(() => ({ key: "k", value: 0 })),
  );
  await run.drain();
  expect(await valuesOn(run)).toEqual([1, 2]);
  // The retried record is the older, but its count is the later.
  expect(await run.table("counts")).toEqual([{ key: "k", value: 2 }]);
});

it("fails a record whose write breaks the schema, even if the step did not wait for it", async () => {
  const run = await start(from.peek(({ value }, { state }) => void state(counters).put("k", value)).to(output));
  await run.send(input, [{ value: "text" }, { value: 1 }]);
  expect(await run.deadLetters()).toMatchObject([{ reason: "invalid", position: { offset: 0 } }]);
});

it("gives a redelivered record the outputs that it had, however the batch is cut", async () => {
  const run = await start(counting.to(output));
  for (const event of [batch(0, 3), batch(1, 5), batch(0, 2), batch(5, 6)])
    await extraInstance(run).invoke("consume", event);
  expect(await valuesOn(run)).toEqual([1, 2, 3, 2, 3, 4, 5, 1, 2, 6]);
});

it("loses no output if the instance dies between the state and the topic", async () => {
  const run = await start(counting.to(output));
  const dying = extraInstance(
    run,
    outage(({ service }) => service !== "DynamoDB"),
  );
  await expect(dying.invoke("consume", batch(0, 2))).rejects.toThrow();
  await extraInstance(run).invoke("consume", batch(0, 2));
  expect(await valuesOn(run)).toEqual([1, 2]);
});

it("shows a record that only read what it saw the first time", async () => {
  const highest = from.mapValue(async ({ value }, { state }) => {
    const before = (await state(counters).get("max")) ?? 0;
    if (value > before) await state(counters).put("max", value);
    return Math.max(before, value);
  });
  const run = await start(highest.to(output));
  for (const [offset, value] of [
    [0, 5],
    [1, 3],
    [2, 9],
    [1, 3],
  ] as const) {
    await extraInstance(run).invoke("consume", eventOf(sourceRecord(offset, "k", value)));
  }
  expect(await valuesOn(run)).toEqual([5, 5, 9, 5]);
});

it("does not apply a write twice that succeeded but reported failure", async () => {
  let lost = false;
  const run = await start(counting.to(output), {
    async intercept({ operation, input }, proceed) {
      const answer = await proceed(input);
      if (operation !== "PutItem" || lost) return answer;
      lost = true;
      throw new Error("timed out");
    },
  });
  for (const times of [2, 1])
    await run.send(
      input,
      range(times).map(() => ({ key: "k", value: 0 })),
    );
  expect(await valuesOn(run)).toEqual([1, 2, 3]);
});

it("does not apply a redrive twice, after the journal has forgotten it", async () => {
  const kafka = outage(({ service }) => service === "Kafka");
  const steps = pipeline("p", { retry: { delays: [] } })
    .from(input)
    .mapValue(({ key }, context) => increment(key, context));
  const run = await start(steps.to(output), kafka);
  await run.send(input, { key: "k", value: 0 });
  kafka.down = false;
  await run.advance("3d");
  await run.send(input, { key: "k", value: 0 });
  await run.redrive();
  await run.send(input, { key: "k", value: 0 });
  expect((await valuesOn(run)).at(-1)).toBe(3);
});

it("lets no instance overwrite another", async () => {
  const run = await start(counting.to(output));
  let overtaken = false;
  const intercept: Interceptor = async (call, proceed) => {
    if (call.operation === "PutItem" && !overtaken) {
      overtaken = true;
      await extraInstance(run).invoke("consume", batch(10, 12));
    }
    return proceed(call.input);
  };
  await extraInstance(run, { intercept }).invoke("consume", batch(0, 2));
  expect(await valuesOn(run)).toEqual([1, 2, 3, 4]);
});

it("keeps concurrent records apart on shared keys, whatever order they take them in", async () => {
  const transfer = from.mapValue(async ({ value }, context) => {
    const [giver, taker] = [`account ${value % 3}`, `account ${(value + 1 + (value % 2)) % 3}`];
    if (value >= 0)
      await Promise.all([
        increment(giver, context, -1).then(() => increment(taker, context)),
        increment("moves", context),
      ]);
    const read = (key: string) => context.state(counters).get(key);
    return value >= 0 ? 0 : Promise.all(["account 0", "account 1", "account 2", "moves"].map(read));
  });
  const run = await start(transfer.to(output));
  await run.send(
    input,
    range(60).map((value) => ({ key: `k${value}`, value })),
  );
  await run.send(input, { value: -1 });
  expect((await valuesOn(run)).at(-1)).toEqual([0, 0, 0, 60]);
  expect(run.counts.p).toMatchObject({ delivered: 61 });
});

it("costs 100 writes for 10,000 records over 100 keys", async () => {
  const run = await start(from.count("per-key").to(output), { timeout: "5m" });
  const calls: string[] = [];
  const intercept: Interceptor = (call, proceed) => (calls.push(call.operation), proceed(call.input));
  const event = eventOf(...range(10_000).map((offset) => sourceRecord(offset, `k${offset % 100}`, 0)));
  await extraInstance(run, { intercept }).invoke("consume", event);
  expect(calls.filter((name) => name !== "Produce")).toEqual(["BatchGetItem", ...range(100).map(() => "PutItem")]);
  expect((await valuesOn(run)).slice(-100)).toEqual(range(100).map(() => 100));
});

it("keeps what a total's own toJSON gives, with its types", async () => {
  const add = () => ({ toJSON: () => ({ at: new Date(5), id: 2n ** 60n }) });
  const latest = from.aggregate<any>("latest", { initial: () => null, add }); // eslint-disable-line @typescript-eslint/no-explicit-any
  const run = await start(latest.mapValue(({ value }) => [value.at instanceof Date, String(value.id)]).to(output));
  await run.send(input, { key: "k", value: 1 });
  expect(await valuesOn(run)).toEqual([[true, "1152921504606846976"]]);
});

it("dead-letters state that would pass the item limit, and leaves what is stored whole", async () => {
  const growing = from.aggregate("all", { initial: () => "", add: (all, { value }) => all + "x".repeat(value) });
  const run = await start(growing.mapValue(({ value }) => value.length).to(output));
  for (const value of [300_000, 200_000, 1]) await run.send(input, { key: "k", value });
  expect(await valuesOn(run)).toEqual([300_000, 300_001]);
  expect(await run.deadLetters()).toMatchObject([
    { step: "all", reason: "too-large", error: expect.stringContaining("item limit") },
  ]);
});

describe("the journal", () => {
  it("moves to S3 when it grows, and still knows what each record saw", async () => {
    const run = await start(from.reduce("pairs", (last, value) => [[last].flat().at(-1), value]).to(output));
    const records = range(90).map((offset) => sourceRecord(offset, "k", randomBytes(150).toString("hex")));
    for (const record of [...records, ...records]) {
      run.simulation.feedCaptured(record);
      if (record.offset % 10 === 9) await run.drain();
    }
    const values = await valuesOn(run);
    expect(values.slice(90)).toEqual(values.slice(0, 90));
    expect(callsOf(run, "GetObject").length).toBeGreaterThan(1);
    expect(Math.max(...callsOf(run, "PutItem").map(({ input }) => input.Item.journal.B.length))).toBeLessThan(4500);
  });

  it.each([
    ["its position", undefined],
    ["a named id", (value: number) => value],
  ])("recognises a record by %s after more than its item lists, and knows what it saw", async (_, id) => {
    const source = topic("in", { value: json<number>(), id });
    const run = await start(pipeline("p").from(source).count("n", { remembers: 3 }).to(output));
    const consume = (from: number, to: number) =>
      extraInstance(run).invoke(
        "consume",
        eventOf(...range(to - from).map((n) => sourceRecord(from + n, "k", from + n))),
      );
    for (const from of [0, 120, 240]) await consume(from, from + 120);
    await consume(118, 122);
    await consume(360, 361);
    expect((await valuesOn(run)).slice(360)).toEqual([119, 120, 121, 122, 361]);
  });

  it("has one entry for a batch's records that a window only keeps, and still counts none of them twice", async () => {
    const run = await start(
      from
        .window({ size: "1h" })
        .count("w")
        .mapValue(({ value }) => value.value)
        .to(output),
    );
    const calls: typeof run.calls = [];
    const instance = extraInstance(run, { intercept: (call, proceed) => (calls.push(call), proceed(call.input)) });
    for (const from of [0, 1500, 700, 1400]) await instance.invoke("consume", batch(from, from + 1500));
    const journals = calls.flatMap(({ input }) => input.Item?.journal ?? []);
    expect(journals).toHaveLength(2);
    expect(journals[1].B.length).toBeLessThan(200);
    expect(calls.filter(({ service }) => service === "S3")).toEqual([]);
    await run.advance("2h");
    expect(await valuesOn(run)).toEqual([3000]);
  });

  it("notes little for a long list that loses its first entry and gains a last", () => {
    const list = (from: number) =>
      JSON.stringify({ time: from, open: range(2000).map((n) => ({ id: `record ${from + n}`, at: from + n })) });
    expect(JSON.stringify(undoOf(list(7), list(8))).length).toBeLessThan(200);
  });

  it("can undo any change of text", () => {
    const unit = fc.constantFrom(
      "a",
      "😀",
      "😁",
      "a long stretch that both values may well have in common, ".repeat(2),
    );
    const text = fc.option(fc.string({ unit }), { nil: undefined });
    fc.assert(
      fc.property(
        text,
        text,
        (before, after) => applyUndo(JSON.parse(JSON.stringify(undoOf(before, after))), after) === before,
      ),
      { seed: 3, numRuns: 1000 },
    );
  });
});

it("groups by a new key, and refuses a total that JSON would change", async () => {
  const sums = from
    .mapKey(({ value }) => value.group)
    .mapValue(({ value }) => value.n)
    .reduce("sums", (sum, n) => sum + n);
  const run = await start(sums.to(table("sums")));
  const values = [{ group: "a", n: 1 }, { group: "b", n: 2 }, { group: "a", n: 4 }, { group: "a" }, { n: 1 }];
  await run.send(
    input,
    values.map((value, index) => ({ key: `k${index}`, value })),
  );
  expect(await run.table("sums")).toEqual([
    { key: "a", value: 5 },
    { key: "b", value: 2 },
  ]);
  expect(await run.deadLetters()).toMatchObject([{ reason: "bug" }, { reason: "invalid" }]);
});

it("writes the updates of a new key in the order that they were made", async () => {
  const run = await start(
    from
      .mapKey(() => "all")
      .count("n")
      .to(output),
  );
  await run.send(
    input,
    range(30).map((value) => ({ key: `k${value < 20 ? 0 : value}`, value })),
  );
  expect(await valuesOn(run)).toEqual(range(30).map((index) => index + 1));
});

it("keeps a total's row at the latest total when a producer sends an event again", async () => {
  const events = topic("events", { value: json(z.object({ id: z.string() })), id: "id" });
  const run = await start(pipeline("p").from(events).count("n").to(table("counts")));
  for (const id of ["a", "b", "c", "a"]) await run.send(events, { key: "k", value: { id } });
  expect(await run.table("counts")).toEqual([{ key: "k", value: 3 }]);
});

it("does not take what two pipelines made of one record for a duplicate", async () => {
  const postings = topic("postings", { value: json(z.number()) });
  const run = await start([
    pipeline("amount").from(input).to(postings),
    pipeline("fee")
      .from(input)
      .mapValue(() => 3)
      .to(postings),
    pipeline("sum")
      .from(postings)
      .reduce("sum", (a, b) => a + b)
      .to(table("sums")),
  ]);
  await run.send(
    input,
    range(2).map(() => ({ key: "k", value: 100 })),
  );
  expect(await run.table("sums")).toEqual([{ key: "k", value: 206 }]);
});

describe("a record that was rejected for what it saw", () => {
  async function afterRejection() {
    const limit = { overdraft: 0 };
    const booking = from.mapValue(async ({ value }, context) => {
      const balance = await increment("balance", context, value);
      if (balance < -limit.overdraft) throw new PermanentError("insufficient funds");
      return balance;
    });
    const run = await start(booking.to(output));
    const deliverBatch = () =>
      extraInstance(run).invoke("consume", eventOf(sourceRecord(0, "k", -100), sourceRecord(1, "k", 200)));
    await deliverBatch();
    return { run, deliverBatch, limit };
  }

  it("is rejected again when its batch comes again, and starts afresh on a redrive", async () => {
    const { run, deliverBatch } = await afterRejection();
    await deliverBatch();
    expect(await valuesOn(run)).toEqual([200, 200]);
    await run.redrive();
    expect(await valuesOn(run)).toEqual([200, 200, 100]);
  });

  it("is applied to the state as it is now, if mended code lets it through", async () => {
    const { run, deliverBatch, limit } = await afterRejection();
    limit.overdraft = 500;
    await deliverBatch();
    expect((await valuesOn(run)).sort()).toEqual([100, 200, 200]);
  });
});

it("gives a redrive the total that it made, however long ago that was", async () => {
  const kafka = outage(({ service }) => service === "Kafka");
  const run = await start(
    pipeline("p", { retry: { delays: [] } })
      .from(input)
      .count("n")
      .to(output),
    kafka,
  );
  await run.send(input, { key: "k", value: 0 });
  kafka.down = false;
  await run.advance("3d");
  await run.send(input, { key: "k", value: 0 });
  await run.redrive();
  expect(await valuesOn(run)).toEqual([2, 1]);
});

it("shows a step after a total what its own record wrote before it, however the records are batched", async () => {
  const run = await start(
    from
      .peek(({ key, value }, { state }) => state(counters).put(key, value))
      .count("seen")
      .mapValue(async ({ key, value }, { state }) => `${key} ${value}:${await state(counters).get(key)}`)
      .to(output),
  );
  await run.send(
    input,
    [1, 2, 3].flatMap((value) => ["a", "b"].map((key) => ({ key, value }))),
  );
  expect((await valuesOn(run)).sort()).toEqual(["a 1:1", "a 2:2", "a 3:3", "b 1:1", "b 2:2", "b 3:3"]);
});
