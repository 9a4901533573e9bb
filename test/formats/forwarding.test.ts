import fc from "fast-check";
import { json, pipeline, topic } from "spillway";
import { describe, expect, it } from "vitest";
import { z } from "zod";
import { start } from "../support/apps.js";
import { convert, rawValues, SEEDED } from "./support.js";

describe("JSON that leaves under the schema that it came under", () => {
  const Item = z.object({
    name: z.string().trim(),
    tags: z.array(z.string()).default([]),
    price: z.number().optional(),
    extra: z.object({ note: z.string().optional() }).optional(),
  });

  it.each([
    ['{"name":"a","tags":["é"],"price":1.5,"extra":{}}', '{"name":"a","tags":["é"],"price":1.5,"extra":{}}'],
    ['{"name":"a","tags":[],"price":1.50}', '{"name":"a","tags":[],"price":1.50}'],
    ['{"name":"a","tags":[],"card":"4111"}', '{"name":"a","tags":[]}'],
    ['{"name":"a","tags":[],"extra":{"card":"4111"}}', '{"name":"a","tags":[],"extra":{}}'],
    ['{"name":"4111","name":"a","tags":[]}', '{"name":"a","tags":[]}'],
    ['{"name":"4111","name":"a","tags":[],"price":1e17}', '{"name":"a","tags":[],"price":1e17}'],
    ['{"name":"a","tags":[],"price":-1,"price":1e14}', '{"name":"a","tags":[],"price":1e14}'],
    ['{"name":" a","tags":[]}', '{"name":"a","tags":[]}'],
    ['{"name":"a"}', '{"name":"a","tags":[]}'],
    ['{"tags":[],"name":"a"}', '{"name":"a","tags":[]}'],
    ['\uFEFF{"name": "\\u0061","tags":[]}\n', '{"name":"a","tags":[]}'],
  ])("%s is written as %s", async (read, written) => {
    expect(String(await convert(json(Item), json(Item), read))).toBe(written);
  });

  it("is never forwarded with a repeated name, whatever the lengths of its numbers", async () => {
    const format = json(z.object({ price: z.number() }));
    const prices = fc
      .tuple(fc.bigInt(0n, 10n ** 11n), fc.nat(4))
      .map(([digits, places]) => Number(`${digits}e-${places}`));
    const spaces = fc.string({ unit: fc.constant(" "), maxLength: 3 });
    const isTidied = async (price: number, space: string) => {
      const tidy = JSON.stringify({ price });
      expect(String(await convert(format, format, tidy + space))).toBe(tidy);
      expect(String(await convert(format, format, `{"price":0,${tidy.slice(1)}`))).toBe(tidy);
    };
    await fc.assert(fc.asyncProperty(prices, spaces, isTidied), SEEDED);
  });

  it("is read and written alike under a compiled schema", async () => {
    const format = json(z.compile(Item));
    expect(String(await convert(format, format, '{"name":"a","tags":[]}'))).toBe('{"name":"a","tags":[]}');
    expect(String(await convert(format, format, '{"name":" a","card":"4111"}'))).toBe('{"name":"a","tags":[]}');
    await expect(async () => convert(format, format, '{"name":1}')).rejects.toThrow("name: ");
  });

  it("is checked only once if nothing changed it", async () => {
    let checks = 0;
    const Counted = z.object({ n: z.number().refine(() => ++checks) });
    expect(String(await convert(json(Counted), json(Counted), '{"n":1}'))).toBe('{"n":1}');
    expect(checks).toBe(1);
  });

  it("waits for a schema whose promise is not a native one", async () => {
    const refusal = Promise.resolve({ issues: [{ message: "too small" }] });
    const validate = () => ({ value: () => undefined, then: refusal.then.bind(refusal) });
    const format = json({ "~standard": { version: 1, vendor: "test", validate } });
    await expect(async () => convert(format, json(), "1")).rejects.toThrow("too small");
  });

  it("goes through a format's own way of writing", async () => {
    const shouting = { ...json(Item), encode: (value) => JSON.stringify(value).toUpperCase() };
    expect(String(await convert(json(Item), shouting, '{"name":"a","tags":[]}'))).toBe('{"NAME":"A","TAGS":[]}');
  });

  it.each([
    ["a field", Item, (value) => (value.name = "b"), '{"name":"b","tags":["x"]}'],
    ["a list", Item, (value) => (value.tags[0] = "y"), '{"name":"a","tags":["y"]}'],
    [
      "a part that the schema passes on",
      z.looseObject({}),
      (value) => (value.tags[0] = "y"),
      '{"name":"a","tags":["y"]}',
    ],
  ])("has what a filter changed in %s", async (_, schema, change, written) => {
    const on = (name: string) => topic(name, { value: json(schema) });
    const run = await start(
      pipeline("p")
        .from(on("in"))
        .filter(({ value }) => Boolean(change(value)))
        .to(on("out")),
    );
    await run.send("in", { value: { name: "a", tags: ["x"] } });
    expect(rawValues(run, "out")).toEqual([written]);
  });
});
