import fc from "fast-check";
import { defineApp, endpoint, json, type Pipeline, pipeline, topic } from "spillway";
import { testApp } from "spillway/testing";
import { describe, expect, it, onTestFinished } from "vitest";
import { z } from "zod";
import { JsonReader } from "../../lib/formats/json-reader.js";
import { parseJson } from "../../lib/formats/json-text.js";
import { range, start } from "../support/apps.js";
import { convert, rawValues, read, SEEDED } from "./support.js";

const ENOUGH = 64;
const URL = "http://127.0.0.1/";

function readerThatKnows(text: string) {
  const reader = new JsonReader();
  for (let count = 0; count < ENOUGH; count++) reader.read(text);
  return reader;
}

async function formatThatKnows(text: string, schema?: z.ZodType) {
  const format = json(schema);
  for (let count = 0; count < ENOUGH; count++) await read(format, text);
  return format;
}

/** The value with its order of fields and its prototypes, or the error. */
function outcomeOf(parse: () => unknown) {
  const shown = (value: unknown): unknown =>
    typeof value === "object" && value !== null
      ? [
          Object.getPrototypeOf(value) === Object.prototype,
          Object.entries(value).map(([name, part]) => [name, shown(part)]),
        ]
      : value;
  try {
    return shown(parse());
  } catch (error) {
    return String(error);
  }
}

const NAMES = [
  "a",
  "",
  "__proto__",
  "constructor",
  "toJSON",
  "é",
  '"',
  "\\",
  "a|b",
  "(.*)",
  "]: 1, [",
  "${name0}",
  "\n",
];
const SPELLINGS = [
  ...["0", "-0", "-0.0", "1.50", "1.0", "0.0000001", "0.1234567890123456789", "999999999999999", "9007199254740993"],
  ...["1e3", "1E-2", "01", "1.", ".5", "+1", "-", "null", "true", "false", "True", "[]", "[1]", "{}", " 1", "1 "],
  ...['""', '"x"', '"null"', '"é😀\u2028\x7f"', '"\\u0061"', '"\\""', '"\\\\"', '"\t"', '"\0"', '"a","a":"b"', '"}'],
];
const scalars = fc.oneof(
  fc.constantFrom(...SPELLINGS),
  fc.stringMatching(/^-?\d{1,17}(\.\d{1,18})?$/),
  fc.string().map((text) => `"${text}"`),
);

/** A sample with three fields, of which the last is nested, and a text like it in which one value differs. */
const likeTexts = fc
  .tuple(
    fc.uniqueArray(fc.constantFrom(...NAMES), { minLength: 3, maxLength: 3 }),
    fc.array(fc.constantFrom('"s"', "1", "1", "true", "null"), { minLength: 3, maxLength: 3 }),
    fc.dictionary(fc.constantFrom("0", "1", "2"), scalars, { minKeys: 1, maxKeys: 1 }),
  )
  .map(([names, values, changes]) => {
    const [a, b, c] = names.map((name) => JSON.stringify(name));
    const textOf = ([x, y, z]: string[]) => `{${a}:${x},${b}:${y},${c}:{${a}:${z}}}`;
    return [textOf(values), textOf(Object.assign([...values], changes))] as const;
  });

describe("JSON of a layout that has been learnt", () => {
  it("is read as JSON.parse reads it, or refused alike", () => {
    let matches = 0;
    const isReadAlike = ([sample, text]: readonly [string, string]) => {
      const reader = readerThatKnows(sample);
      expect(reader.read(sample).layout).toBeDefined();
      expect(outcomeOf(() => reader.read(text).parsed)).toStrictEqual(outcomeOf(() => parseJson(text)));
      if (outcomeOf(() => reader.read(text).layout !== undefined) === true) matches++;
    };
    fc.assert(fc.property(likeTexts, isReadAlike), { ...SEEDED, numRuns: 1000 });
    expect(matches).toBeGreaterThan(100);
  });

  it("is written as it was before that", async () => {
    const written = (from: ReturnType<typeof json>, text: string) =>
      (async () => String(await convert(from, json(), text)))().catch(String);
    const isWrittenAlike = async ([sample, text]: readonly [string, string]) => {
      expect(await written(await formatThatKnows(sample), text)).toBe(await written(json(), text));
    };
    await fc.assert(fc.asyncProperty(likeTexts, isWrittenAlike), SEEDED);
  });

  it.each([
    ["a list", '{"a":[1]}'],
    ["names that JavaScript reorders", '{"b":1,"1":2}'],
    ["a long integer", '{"a":9007199254740993}'],
    ["spaces", '{"a": 1}'],
    ["too many fields", JSON.stringify(Object.fromEntries(range(101).map((n) => [`f${n}`, n])))],
    ["a long text", JSON.stringify({ a: "x".repeat(5000) })],
  ])("has none if it has %s", (_, text) => {
    expect(readerThatKnows(text).read(text)).toMatchObject({ layout: undefined, parsed: parseJson(text) });
  });

  it("may be one of several", () => {
    const texts = ['{"a":1}', '{"b":"x"}', '{"a":1,"b":{}}'];
    const reader = new JsonReader();
    for (let count = 0; count < 1000; count++) for (const text of texts) reader.read(text);
    expect(texts.map((text) => reader.read(text).layout === undefined)).toEqual([false, false, false]);
  });

  it("still loses what its schema leaves out, and gains what that fills in", async () => {
    const Item = z.object({ name: z.string().trim(), size: z.number().default(1) });
    for (const text of [
      '{"name":"a","size":1,"card":"4111"}',
      '{"name":"a"}',
      '{"name":" a","size":1}',
      '{"size":1,"name":"a"}',
    ]) {
      expect(String(await convert(await formatThatKnows(text, Item), json(Item), text))).toBe('{"name":"a","size":1}');
    }
  });

  it.each([
    ["a value", (value) => (value.inner.n = 2), '{"name":"a","inner":{"n":2}}'],
    ["a type", (value) => (value.inner.n = "1"), '{"name":"a","inner":{"n":"1"}}'],
    ["a new field", (value) => (value.more = 1), '{"name":"a","inner":{"n":1},"more":1}'],
    ["a field less", (value) => delete value.name, '{"inner":{"n":1}}'],
    ["an object", (value) => (value.inner = null), '{"name":"a","inner":null}'],
    ["a toJSON", (value) => Object.defineProperty(value.inner, "toJSON", { value: () => 0 }), '{"name":"a","inner":0}'],
    ["a prototype", (value) => (value.inner = Object.create(value.inner)), '{"name":"a","inner":{}}'],
    ["the order", (value) => (delete value.name, (value.name = "a")), '{"inner":{"n":1},"name":"a"}'],
  ])("has %s that a filter changed in place", async (_, change, written) => {
    const on = (name: string) => topic(name, { value: json() });
    const changing = pipeline("p")
      .from(on("in"))
      .filter(({ value }) => (change(value), true));
    const run = await start(changing.to(on("out")));
    await run.send(
      "in",
      range(100).map(() => ({ value: { name: "a", inner: { n: 1 } } })),
    );
    expect(rawValues(run, "out")).toEqual(range(100).map(() => written));
  });
});

/** Sends the value a hundred times. */
async function bodiesPosted(posting: Pipeline, value: unknown) {
  const run = await testApp(defineApp({ name: "test", pipelines: [posting] }), {
    fakes: { api: () => ({ status: 200 }) },
  });
  onTestFinished(() => run.close());
  await run.send(
    "in",
    range(100).map(() => ({ value })),
  );
  return run.calls("api").map(({ body }) => body);
}

it("posts a copy of a value that was changed in place, and not the text that was read", async () => {
  const api = endpoint("api", {
    url: URL,
    body: ({ value }) => ({ ...Object.assign(value, { card: "####" }) }),
  });
  const posting = pipeline("p")
    .from(topic("in", { value: json() }))
    .to(api);
  expect(await bodiesPosted(posting, { card: "4111" })).toEqual(range(100).map(() => ({ card: "####" })));
});

it("posts what a toJSON gives that a filter has hidden in a value with a schema", async () => {
  const masking = pipeline("p")
    .from(topic("in", { value: json(z.object({ pins: z.array(z.number()) })) }))
    .filter(({ value }) => Boolean(Object.defineProperty(value.pins, "toJSON", { value: () => [] })));
  expect(await bodiesPosted(masking.to(endpoint("api", { url: URL })), { pins: [1234] })).toEqual(
    range(100).map(() => ({ pins: [] })),
  );
});

it("writes what a hidden toJSON gives, also of a value whose numbers have digits to keep", async () => {
  const masking = pipeline("p")
    .from(topic("in", { value: json() }))
    .mapValue(({ value }) => Object.defineProperty(value, "toJSON", { value: () => ({ masked: true }) }));
  const run = await start(masking.to(topic("out", { value: json() })));
  await run.sendRaw("in", [{ value: '{"n":1.50,"secret":"x"}' }, { value: '[1.50,"x"]' }]);
  expect(rawValues(run, "out")).toEqual(['{"masked":true}', '{"masked":true}']);
});

it("runs a value's own toJSON on plain numbers, and keeps the digits of those that it passes on", async () => {
  function toJSON(this: { n: number }) {
    return { n: this.n, sign: Math.sign(this.n) };
  }
  const signing = pipeline("p")
    .from(topic("in", { value: json() }))
    .mapValue(({ value }) => ({ ...value, toJSON }));
  const run = await start(signing.to(topic("out", { value: json() })));
  await run.sendRaw("in", [{ value: '{"n":1.50}' }, { value: '{"n":0.12345678901234567890123}' }]);
  expect(rawValues(run, "out")).toEqual(['{"n":1.50,"sign":1}', '{"n":0.12345678901234567890123,"sign":1}']);
});
