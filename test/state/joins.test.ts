import { json, pipeline, sink, table, topic } from "spillway";
import { describe, expect, it } from "vitest";
import { idempotencyKeysOf, input, output, start, valuesOn } from "../support/apps.js";

const from = pipeline("p").from(input);
const other = topic("other", { value: json() });
const at = (key: string, value: string, minute: number) => ({ key, value, timestamp: minute * 60_000 });

describe("with a table that another pipeline keeps", () => {
  const names = table("names");
  const keep = pipeline("keep").from(other).to(names);

  it.each([
    [
      "inner",
      [
        { left: 1, right: "old" },
        { left: 3, right: "new" },
      ],
    ],
    [
      "left",
      [
        { left: 1, right: "old" },
        { left: 2, right: null },
        { left: 3, right: "new" },
      ],
    ],
  ] as const)("%s", async (kind, joined) => {
    const run = await start([keep, from.joinTable(names, { kind }).to(output)]);
    await run.send(other, { key: "a", value: "old" });
    await run.send(input, [
      { key: "a", value: 1 },
      { key: "b", value: 2 },
    ]);
    await run.send(other, { key: "a", value: "new" });
    await run.send(input, { key: "a", value: 3 });
    expect(await valuesOn(run)).toEqual(joined);
  });

  it("can wait for a row that comes second", async () => {
    const run = await start([keep, from.joinTable(names, { wait: true, rowKey: ({ value }) => value }).to(output)]);
    await run.send(input, [{ value: "a" }, { value: "never" }]);
    await run.send(other, { key: "a", value: "found" });
    await run.drain();
    expect(await valuesOn(run)).toEqual([{ left: "a", right: "found" }]);
    expect(run.counts.p).toMatchObject({ delivered: 1, filtered: 1 });
  });
});

describe.each(["left", "right"])("with another topic, the %s side first", (first) => {
  it.each([
    ["inner", ["l1+r1", "l1+r2"]],
    ["left", ["l1+r1", "l1+r2", "l2+null", "l3+null"]],
    ["outer", ["l1+r1", "l1+r2", "l2+null", "l3+null", "null+r3", "null+r4"]],
  ] as const)("%s", async (kind, pairs) => {
    const joined = from.join(other, { name: "j", within: "10m", grace: "15m", kind });
    const run = await start(joined.mapValue(({ value }) => `${value.left}+${value.right as string}`).to(output));
    const sends = [
      () => run.send(input, [at("a", "l1", 20), at("b", "l2", 20), at("c", "l3", 20)]),
      () => run.send(other, [at("a", "r1", 10), at("a", "r2", 30), at("c", "r3", 31), at("d", "r4", 20)]),
    ];
    for (const send of first === "left" ? sends : sends.toReversed()) await send();
    expect(await run.topic(output)).toMatchObject([
      { id: "j:a:in:0:0+other:0:0" },
      { id: "j:a:in:0:0+other:0:1", timestamp: 30 * 60_000 },
    ]);
    await run.drain();
    expect((await valuesOn(run)).sort()).toEqual(pairs);
  });
});

it("routes a record that comes after any partner's time is up", async () => {
  const run = await start(from.join(other, { name: "j", within: "1m", late: (stream) => stream.to(output) }).drop());
  await run.send(input, at("a", "new", 10));
  await run.send(other, at("a", "tardy", 8));
  expect(await valuesOn(run)).toEqual(["tardy"]);
});

it("gives the copies of a record that came by different topics keys of their own", async () => {
  const [a, b] = ["a", "b"].map((name) => topic(name, { value: json() }));
  const own = sink("own", { write: () => undefined });
  const run = await start([
    pipeline("copy").from(input).to(a!, b!),
    pipeline("pair").from(a!, b!).join(other, { name: "j", within: "1m", kind: "left" }).to(own),
  ]);
  await run.send(input, { key: "k", value: 1 });
  await run.drain();
  expect(idempotencyKeysOf(run, own).size).toBe(2);
});
