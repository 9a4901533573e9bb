import { ExactDate } from "../formats/iso-time.js";
import { parseJson, stringifyJson } from "../formats/json-text.js";
import { Mark, markDigits, withoutMarks } from "../formats/marks.js";
import { checkWritable } from "../formats/values.js";

// What passes through an aggregate, a window or a join comes out with the types that it went in with. Plain JSON is
// written as it is, which is also how format 1 stored everything.

const TAG = "$type";
const DIGITS = `"${TAG}":"digits"`;
/** What a count is, which is read once for each record. */
const SMALL_INTEGER = /^\d{1,15}$/;
/** Deeper than any value that a format reads, so it is a cycle. */
const MAX_DEPTH = 1000;

const REVIVERS: Readonly<Record<string, (value: never) => unknown>> = {
  digits: (digits: string) => markDigits(digits, parseJson(digits) as number),
  undefined: () => undefined,
  number: Number,
  bigint: BigInt,
  Date: (time: string) => new Date(Number(time)),
  nanos: (count: string) => ExactDate.of(BigInt(count)),
  Buffer: (base64: string) => Buffer.from(base64, "base64"),
  Uint8Array: (base64: string) => new Uint8Array(Buffer.from(base64, "base64")),
  Map: (entries: unknown[]) => new Map(revive(entries) as [unknown, unknown][]),
  Set: (members: unknown[]) => new Set(revive(members) as unknown[]),
  Object: (entries: unknown[]) => Object.fromEntries(revive(entries) as [string, unknown][]),
};

export function toTypedJson(value: unknown): string {
  if (Number.isSafeInteger(value)) return String(value);
  return isPlain(value, 0) ? JSON.stringify(value) : stringifyJson(flatten(value, 0));
}

export function fromTypedJson(text: string): unknown {
  if (SMALL_INTEGER.test(text)) return Number(text);
  const value = parseJson(text);
  if (!text.includes(`"${TAG}"`)) return value;
  return text.includes(DIGITS) ? withoutMarks(revive(value)) : revive(value);
}

/** The value with a mark on each number that was spelled with other digits than JavaScript's, if it has any such. */
export function markedIn(text: string): unknown {
  return text.includes(DIGITS) ? revive(parseJson(text)) : undefined;
}

/** Whether JSON holds it as it is. */
function isPlain(value: unknown, depth: number): boolean {
  if (typeof value === "number") return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  if (typeof value !== "object" || value === null)
    return value === null || typeof value === "string" || typeof value === "boolean";
  if (depth > MAX_DEPTH || "toJSON" in value) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (const part of value as unknown[]) if (!isPlain(part, depth + 1)) return false;
    return true;
  }
  if (prototype !== Object.prototype || Symbol.iterator in value) return false;
  for (const name in value)
    if (name === TAG || !isPlain((value as Record<string, unknown>)[name], depth + 1)) return false;
  return true;
}

function flatten(value: unknown, depth: number): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number")
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER ? value : tagged("number", String(value));
  if (typeof value === "bigint") return tagged("bigint", String(value));
  if (value === undefined) return tagged("undefined", null);
  if (typeof value !== "object" || value instanceof Promise || depth > MAX_DEPTH) {
    throw new TypeError("A function, a promise or a cycle cannot be kept. Give it plain data, and await every call.");
  }
  if (value instanceof Mark) return tagged("digits", value.text);
  const within = (part: unknown): unknown => flatten(part, depth + 1);
  if (Array.isArray(value)) return Array.from(value, within);
  if (value instanceof ExactDate && value.nanos !== undefined) return tagged("nanos", String(value.nanos));
  if (value instanceof Date) return tagged("Date", String(value.getTime()));
  if (value instanceof Uint8Array) {
    return tagged(Buffer.isBuffer(value) ? "Buffer" : "Uint8Array", Buffer.from(value).toString("base64"));
  }
  if (value instanceof Map) return tagged("Map", within([...value]));
  if (value instanceof Set) return tagged("Set", within([...value]));
  if ("toJSON" in value && typeof value.toJSON === "function") return within((value as { toJSON(): unknown }).toJSON());
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== "Object") throw new TypeError(`A value of the kind ${kind} cannot be kept. Give it plain data.`);
  checkWritable(value);
  const entries = Object.entries(value).map(([name, part]) => [name, within(part)] as const);
  return Object.hasOwn(value, TAG) ? tagged("Object", entries) : Object.fromEntries(entries);
}

function tagged(type: string, value: unknown): object {
  return { [TAG]: type, $value: value };
}

function revive(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(revive);
  const { [TAG]: type, $value } = value as Record<string, unknown>;
  const reviver = typeof type === "string" && $value !== undefined && Object.hasOwn(REVIVERS, type) && REVIVERS[type];
  if (reviver) return reviver($value as never);
  return Object.fromEntries(Object.entries(value).map(([name, part]) => [name, revive(part)]));
}
