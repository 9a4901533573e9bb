import type { AttributeValue, Item } from "../clients/aws/database.js";
import { parseJson, parseMarkedJson, stringifyJson } from "../formats/json-text.js";
import { isRounded, Mark, significantDigits } from "../formats/marks.js";
import { tryParseJson } from "../formats/text-types.js";

// The SDK's own marshalling throws on, or quietly changes, some JSON values: objects with a `constructor` key, large
// numbers, long decimals. Hence this one.

/** DynamoDB allows 32 levels, counting the item's own. */
const MAX_DEPTH = 30;
const MAX_DIGITS = 38;

/**
 * A parsed JSON value as native attributes. A part that DynamoDB cannot hold is kept as its JSON text inside a string
 * set, a type to which no JSON value maps.
 */
function toAttribute(value: unknown, depth = 0): AttributeValue {
  if (value === null) return { NULL: true };
  if (value instanceof Mark) return markToAttribute(value, depth);
  if (typeof value === "boolean") return { BOOL: value };
  if (typeof value === "string" && value.isWellFormed()) return { S: value };
  if ((typeof value === "number" || typeof value === "bigint") && fitsNumber(value)) return { N: String(value) };
  if (typeof value === "object" && depth < MAX_DEPTH) {
    if (Array.isArray(value)) return { L: value.map((element) => toAttribute(element, depth + 1)) };
    const entries = Object.entries(value);
    if (entries.every(([name]) => fitsName(name))) {
      return { M: Object.fromEntries(entries.map(([name, part]) => [name, toAttribute(part, depth + 1)])) };
    }
  }
  return { SS: [stringifyJson(value)] };
}

/** The same from JSON text, whose numbers keep their digits. */
export function jsonToAttribute(json: string): AttributeValue {
  return toAttribute(parseMarkedJson(json) ?? parseJson(json));
}

/** A set that another program wrote is read as a sorted array. */
export function fromAttribute(attribute: AttributeValue, depth = 0): unknown {
  if (attribute.S !== undefined) return attribute.S;
  if (attribute.N !== undefined) return parseJson(attribute.N);
  if (attribute.BOOL !== undefined) return attribute.BOOL;
  if (attribute.B) return Buffer.from(attribute.B);
  if (attribute.L) return attribute.L.map((element) => fromAttribute(element, depth + 1));
  if (attribute.M) {
    return Object.fromEntries(
      Object.entries(attribute.M).map(([name, part]) => [name, fromAttribute(part, depth + 1)]),
    );
  }
  if (attribute.NS) return (attribute.NS.map(parseJson) as number[]).sort((a, b) => (a < b ? -1 : 1));
  if (attribute.BS) return attribute.BS.map((bytes) => Buffer.from(bytes)).sort((a, b) => a.compare(b));
  return attribute.SS ? fromStringSet(attribute.SS, depth) : null;
}

/** A set is Spillway's own only if it is just what `toAttribute` makes of the JSON in it. */
function fromStringSet(members: readonly string[], depth: number): unknown {
  const [text = ""] = members;
  const value = members.length === 1 ? tryParseJson(text) : undefined;
  const isOwn = value !== undefined && toAttribute(parseMarkedJson(text) ?? value, depth).SS?.[0] === text;
  return isOwn ? value : members.toSorted();
}

/** What the item counts for against DynamoDB's limit, by its published rules. */
export function itemBytes(item: Item): number {
  let bytes = 0;
  for (const [name, attribute] of Object.entries(item)) bytes += Buffer.byteLength(name) + attributeBytes(attribute);
  return bytes;
}

function attributeBytes({ S, N, B, SS, NS, BS, L, M }: AttributeValue): number {
  const text = S ?? (SS ?? NS)?.join("");
  if (text !== undefined) return Buffer.byteLength(text);
  if (N !== undefined) return Math.ceil(N.length / 2) + 2;
  if (L) return L.reduce((bytes, element) => bytes + 1 + attributeBytes(element), 3);
  if (M) return 3 + Object.keys(M).length + itemBytes(M);
  return B?.length ?? BS?.reduce((bytes, member) => bytes + member.length, 0) ?? 1;
}

/** DynamoDB keeps a number's value, and not its trailing zeros. */
function markToAttribute(mark: Mark, depth: number): AttributeValue {
  if (!isRounded(mark)) return toAttribute(mark.value, depth);
  const size = Math.abs(Number(mark.value));
  const fits = significantDigits(mark.text).length <= MAX_DIGITS && size >= 1e-129 && size < 1e38;
  return fits ? { N: mark.text } : { SS: [mark.text] };
}

function fitsNumber(value: number | bigint): boolean {
  if (typeof value === "bigint") return String(value < 0 ? -value : value).length <= MAX_DIGITS;
  // Beyond the safe range DynamoDB would give the number back as plain digits, which would read as a bigint.
  return value === 0 || (Math.abs(value) >= 1e-130 && Math.abs(value) <= Number.MAX_SAFE_INTEGER);
}

/** DynamoDB refuses an empty name, and the SDK drops or misreads the other two. */
function fitsName(name: string): boolean {
  return name !== "" && name !== "__proto__" && name !== "__type" && name.length < 16_000 && name.isWellFormed();
}
