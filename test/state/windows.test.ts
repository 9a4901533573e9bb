import { bytes, json, PermanentError, pipeline, topic } from "spillway";
import { expect, it } from "vitest";
import { input, output, start, valuesOn } from "../support/apps.js";

const from = pipeline("p").from(input);
const at = (key: string, ...seconds: number[]) =>
  seconds.map((second) => ({ key, value: second, timestamp: second * 1000 }));
const windowsOn = async (run: Parameters<typeof valuesOn>[0]) =>
  ((await valuesOn(run)) as { start: number; end: number; value: unknown }[]).map(({ start, end, value }) => [
    start / 1000,
    end / 1000,
    value,
  ]);

it("closes a tumbling window when its key's time passes the grace, and the last one with no further record", async () => {
  const run = await start(from.window({ size: "10m", grace: "5m" }).count("w").to(output));
  await run.send(input, at("a", 0, 599, 600, 899, 10));
  expect(await windowsOn(run)).toEqual([]);
  await run.send(input, at("a", 900));
  expect(await run.topic(output)).toMatchObject([{ id: "w:a:0-600000", key: "a", timestamp: 599_999 }]);
  await run.advance("9m");
  expect(await windowsOn(run)).toEqual([[0, 600, 3]]);
  await run.advance("7m");
  expect(await windowsOn(run)).toEqual([
    [0, 600, 3],
    [600, 1200, 3],
  ]);
  expect(run.counts.p).toEqual({ read: 6, delivered: 6, filtered: 0, deadLettered: 0, waiting: 0 });
});

it("keeps two windows apart that share a start, where a zone has skipped a day", async () => {
  const run = await start(from.window({ size: "2d", every: "1d", timeZone: "Pacific/Apia" }).count("w").to(output));
  const newYearsEve = Date.parse("2011-12-31T00:00+14:00") / 1000;
  await run.send(input, at("a", newYearsEve + 1, newYearsEve + 2, newYearsEve + 3));
  await run.send(input, at("a", newYearsEve + 5 * 86_400));
  await run.advance("2m");
  expect(await windowsOn(run)).toEqual([
    [newYearsEve, newYearsEve + 86_400, 3],
    [newYearsEve, newYearsEve + 2 * 86_400, 3],
  ]);
});

it("emits every update of hopping windows", async () => {
  const run = await start(
    from
      .window({ size: "10s", every: "5s", emit: "updates" })
      .reduce("w", (a, b) => a + b)
      .to(output),
  );
  await run.send(input, at("a", 11, 16));
  await run.drain();
  expect(await windowsOn(run)).toEqual([
    [5, 15, 11],
    [10, 20, 11],
    [10, 20, 27],
    [15, 25, 16],
  ]);
});

it("merges the sessions that a record bridges", async () => {
  const listing = {
    initial: (): number[] => [],
    add: (all: number[], { value }: { value: number }) => [...all, value],
    merge: (a: number[], b: number[]) => [...a, ...b],
  };
  const run = await start(from.window({ gap: "10s", grace: "10m" }).aggregate("w", listing).to(output));
  await run.send(input, at("a", 100, 120, 110, 131));
  await run.drain();
  expect(await windowsOn(run)).toEqual([
    [100, 120, [100, 120, 110]],
    [131, 131, [131]],
  ]);
});

it("counts a late record, and dead-letters it unless it has a route", async () => {
  const [other, tardy] = [topic("other", { value: json() }), topic("tardy", { value: json() })];
  const run = await start([
    from.window({ size: "10m" }).count("w").to(output),
    pipeline("q")
      .from(input)
      .window({ size: "10m", late: (stream) => stream.to(tardy) })
      .count("v")
      .to(other),
  ]);
  await run.send(input, [...at("a", 1, 600, 2), ...at("b", 3)]);
  await run.drain();
  await run.send(input, at("b", 4));
  expect(await valuesOn(run, "tardy")).toEqual([2, 4]);
  expect(await run.deadLetters()).toMatchObject([
    { pipeline: "p", reason: "late", key: "a" },
    { reason: "late", key: "b" },
  ]);
  expect(run.simulation.journal.total("LateRecords")).toBe(4);
});

it("lets a result fail alone, and be redriven", async () => {
  let broken = true;
  const steps = from
    .window({ size: "10m" })
    .count("w")
    .peek(({ value }) => {
      if (broken && value.start === 0) throw new PermanentError("no");
    });
  const run = await start(steps.to(output));
  await run.send(input, at("a", 1, 601, 602));
  await run.drain();
  expect(await windowsOn(run)).toEqual([[600, 1200, 2]]);
  expect(await run.deadLetters()).toMatchObject([{ recordId: "w:a:0-600000" }]);
  broken = false;
  await run.redrive();
  expect(await windowsOn(run)).toEqual([
    [600, 1200, 2],
    [0, 600, 1],
  ]);
});

it("closes a silent key's window on time after its event time has run ahead", async () => {
  const run = await start(from.window({ size: "1h" }).count("w").to(output));
  await run.send(input, at("a", 0, 3540));
  await run.advance("2m");
  expect(await windowsOn(run)).toEqual([[0, 3600, 2]]);
});

it("keeps a key of bytes as bytes in a final result", async () => {
  const [raw, counts] = ["raw", "counts"].map((name) => topic(name, { key: bytes(), value: json() }));
  const run = await start(pipeline("p").from(raw!).window({ size: "1s" }).count("w").to(counts!));
  await run.send(raw!, { key: Buffer.of(0xff), value: 1 });
  await run.drain();
  expect(await run.topic(counts!)).toMatchObject([{ key: Buffer.of(0xff) }]);
});
