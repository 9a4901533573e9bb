import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import ts from "typescript";
import { expect, it } from "vitest";

// The compiler names the type of what it was given before the sentence, so the records have a realistic ten fields.
const PRELUDE = `
  import { defineApp, endpoint, json, pipeline, table, text, topic } from "spillway";
  import { enriched, ledger, valid } from "../../examples/orders/app.js";
  const from = pipeline("p").from(enriched);
  const names = topic("names", { value: text() });`;
const MAX_LENGTH = 600;

const NO_OTHERWISE =
  "This branch has no otherwise. Return routes that end with one, such as .otherwise((stream) => stream.drop()).";
const WRONG_FIELDS = "The value does not fit this sink. These fields are missing, or have another type:";
const WRONG_VALUE = "The value does not fit this sink. Change it with mapValue.";

const MISTAKES = [
  ["a missing otherwise", "from.branch((routes) => routes.when(Boolean, (all) => all.to(valid)))", NO_OTHERWISE],
  [
    "a pipeline with no to",
    'defineApp({ name: "a", pipelines: [from.filter(Boolean)] })',
    "This pipeline does not end. End it with to(), branch() or drop().",
  ],
  [
    "a route with no to",
    "from.branch((routes) => routes.otherwise((all) => all.filter(Boolean)))",
    "This route does not end. End it with to(), branch() or drop().",
  ],
  [
    "a field of another type",
    'from.mapValue(({ value }) => ({ ...value, quantity: "1" })).to(valid)',
    `${WRONG_FIELDS}", "quantity">`,
  ],
  [
    "fields that only the second sink needs",
    "from.to(valid, ledger)",
    `${WRONG_FIELDS}", "route" | "shipWithinHours" | "customsRequired">`,
  ],
  [
    "a field that an endpoint needs",
    'from.to(endpoint<{ url: string }>("e", { url: "" }))',
    `${WRONG_FIELDS}", "url">`,
  ],
  ["a value of another kind", "from.to(names)", WRONG_VALUE],
  ["the same among topics to choose from", 'from.toOneOf([valid, names], () => "names")', WRONG_VALUE],
  [
    "a key that does not fit",
    "from.mapKey(() => 1).to(valid)",
    "The key does not fit this sink. Change it with mapKey.",
  ],
  [
    "a tombstone",
    'pipeline("p").from(topic("t", { value: text(), tombstones: true })).to(names)',
    "The value may be null, which this sink does not take. Filter such records out, or let the sink take tombstones.",
  ],
] as const;

const file = resolve("test/definition/mistakes.ts");
const source = [PRELUDE.replaceAll("\n", ""), ...MISTAKES.map(([, code]) => `${code};`)].join("\n");
const { options } = ts.parseJsonConfigFileContent(
  JSON.parse(readFileSync("tsconfig.json", "utf8")),
  ts.sys,
  resolve("."),
);
const host = ts.createCompilerHost(options);
host.readFile = (name) => (name === file ? source : ts.sys.readFile(name));
host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
const program = ts.createProgram([file], options, host);
const errors = program.getSemanticDiagnostics(program.getSourceFile(file)).map(({ start, messageText }) => ({
  line: source.slice(0, start).split("\n").length - 1,
  text: ts.flattenDiagnosticMessageText(messageText, "\n"),
}));

it.each(MISTAKES.map(([name, , sentence], index) => ({ name, sentence, line: index + 1 })))(
  "explains $name in one short line",
  ({ sentence, line }) => {
    const texts = errors.filter((error) => error.line === line).map(({ text }) => text);
    expect(texts).toEqual([expect.stringContaining(sentence)]);
    expect(texts[0]).not.toContain("\n");
    expect(texts[0]!.length).toBeLessThan(MAX_LENGTH);
  },
);
