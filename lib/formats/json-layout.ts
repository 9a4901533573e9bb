import type { JsonLayout } from "../records/envelope.js";

// A producer writes the same fields in the same order, record after record. A regular expression for that one layout
// reads them in a quarter of the time that JSON.parse takes.

const MAX_FIELDS = 100;

/** Each pattern takes only what needs no care: no escape, no exponent, and no integer that a `number` would round. */
const SCALARS = {
  string: { pattern: String.raw`"([^"\\\0-\x1f]*)"`, read: (group: string) => group },
  number: { pattern: String.raw`(-?(?:0|[1-9]\d{0,14})(?:\.\d+)?)`, read: (group: string) => `+${group}` },
  boolean: { pattern: "(true|false)", read: (group: string) => `${group} === "true"` },
};

/**
 * One part of a layout as a pattern, and as two expressions: one makes it from the groups, and one says whether a
 * value still equals that. They hold nothing of the data. Even the names of fields are only looked up by their place.
 */
interface Part {
  readonly pattern: string;
  readonly make: string;
  readonly equals: string;
}

/** Undefined unless the sample is an object of scalars and other such objects. Any scalar may be null in another. */
export function layoutOf(sample: unknown): JsonLayout | undefined {
  const names: string[] = [];
  const lists: string[][] = [];
  let groups = 0;

  const partOf = (value: unknown, path: string): Part | undefined => {
    if (typeof value === "object" && value !== null) return Array.isArray(value) ? undefined : objectPart(value, path);
    const scalar = SCALARS[value === null ? "string" : (typeof value as keyof typeof SCALARS)] as
      (typeof SCALARS)["string"] | undefined;
    if (!scalar) return undefined;
    const group = `groups[${++groups}]`;
    // It is kept in the place of its text, so that `equals` need not read a number again.
    const make = `(${group} = ${group} === undefined ? null : ${scalar.read(group)})`;
    return { pattern: `(?:${scalar.pattern}|null)`, make, equals: `Object.is(${path}, ${group})` };
  };

  const objectPart = (object: object, path: string): Part | undefined => {
    const list = lists.push(Object.keys(object)) - 1;
    const fields: Part[] = [];
    for (const [text, value] of Object.entries(object)) {
      const name = `name${names.push(text) - 1}`;
      const part = names.length <= MAX_FIELDS && partOf(value, `${path}[${name}]`);
      if (!part) return undefined;
      fields.push({ ...part, pattern: `${patternOfName(text)}:${part.pattern}`, make: `[${name}]: ${part.make}` });
    }
    return {
      pattern: `\\{${fields.map(({ pattern }) => pattern).join()}\\}`,
      make: `{ ${fields.map(({ make }) => make).join()} }`,
      equals: [`hasJust(${path}, lists[${list}])`, ...fields.map(({ equals }) => equals)].join(" && "),
    };
  };

  const whole = typeof sample === "object" && sample !== null ? partOf(sample, "value") : undefined;
  if (!whole) return undefined;
  // A loop over the fields would make V8 look each one up by its name, for every record.
  const code = `return { make: (groups) => (${whole.make}), equals: (value, groups) => ${whole.equals} };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- The code has no text of the data in it.
  const create = new Function("hasJust", "lists", ...names.map((_, at) => `name${at}`), code) as (
    ...parts: unknown[]
  ) => Omit<JsonLayout, "pattern">;
  return { pattern: new RegExp(`^${whole.pattern}$`), ...create(hasJust, lists, ...names) };
}

function patternOfName(name: string): string {
  return JSON.stringify(name).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

export function isWrittenAsItsFields(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  return !("toJSON" in value) && Object.getPrototypeOf(value) === Object.prototype;
}

/** Whether it is a plain object with these fields, in this order, and no others. */
function hasJust(value: unknown, names: readonly string[]): boolean {
  if (!isWrittenAsItsFields(value)) return false;
  let at = 0;
  for (const name in value) if (name !== names[at++]) return false;
  return at === names.length;
}
