import type { UnknownFormat } from "../definition/format.js";
import type { ParsedJson } from "../records/envelope.js";
import { isWrittenAsItsFields } from "./json-layout.js";
import type { JsonReader } from "./json-reader.js";
import { textOfBase64 } from "./text.js";
import type { Fields } from "./values.js";
import { kindsIn } from "./zod-parts.js";

// JSON that leaves under the schema that it came under, with nothing changed, need not be checked and written again.

/** The kinds of Zod schema that hand their input to no code of the user's, which could change it in place. */
const PLAIN_KINDS = new Set(
  "object array tuple record string number boolean null enum literal union optional nullable default never".split(" "),
);

const EXPONENT = /\d[eE][+-]?\d+\s*(?:[,}\]]|$)/;

interface Forwarding {
  readonly reader: JsonReader;
  /** A schema is not looked into before a record comes, since one that is recursive may not be whole yet. */
  hasPlainSchema?: boolean;
}

const jsonFormats = new WeakMap<UnknownFormat, Forwarding>();

export function noteJsonFormat(format: UnknownFormat, reader: JsonReader): void {
  jsonFormats.set(format, { reader });
}

/** Undefined unless its text might be forwarded. If the format has a schema, give `parsed` to that and nothing else. */
export function readForForwarding(base64: string | null | undefined, format: UnknownFormat): ParsedJson | undefined {
  const json = jsonFormats.get(format);
  if (!json || base64 === undefined || base64 === null) return undefined;
  json.hasPlainSchema ??= isPlain(format.schema);
  return json.hasPlainSchema ? json.reader.read(textOfBase64(base64)) : undefined;
}

/** With no schema the steps get `parsed` itself, and only a layout can tell afterwards what it was. */
export function canBeCompared({ layout }: ParsedJson, { schema }: UnknownFormat): boolean {
  return schema !== undefined || layout !== undefined;
}

function isPlain(schema: object | undefined): boolean {
  if (!schema) return true;
  const kinds = [...kindsIn(schema)];
  return kinds.length > 0 && kinds.every((kind) => PLAIN_KINDS.has(kind));
}

/** The text that was read in one format, if writing the value in the other would give it again. */
export function forwardedText(
  value: unknown,
  read: ParsedJson,
  from: UnknownFormat,
  to: UnknownFormat,
): string | undefined {
  return to.schema === from.schema && jsonFormats.has(to) ? unchangedText(value, read) : undefined;
}

/** The text that was read, if the value is known to be just what that says. */
export function unchangedText(value: unknown, { text, parsed, layout, groups }: ParsedJson): string | undefined {
  // Text of any other length has spaces, escapes or repeated names, which writing would tidy away.
  const isSame = layout && groups ? layout.equals(value, groups) : lengthIfSame(value, parsed, text) === text.length;
  return isSame ? text : undefined;
}

/** The length of the plainest JSON for both, or NaN if they differ or have an object in common. */
function lengthIfSame(value: unknown, parsed: unknown, text: string): number {
  if (typeof parsed === "string") return value === parsed ? parsed.length + 2 : NaN;
  if (typeof parsed !== "object" || parsed === null) return Object.is(value, parsed) ? lengthOf(parsed, text) : NaN;
  if (value === parsed || typeof value !== "object" || value === null) return NaN;
  let length = 1;
  if (Array.isArray(parsed)) {
    if (!Array.isArray(value) || "toJSON" in value || value.length !== parsed.length) return NaN;
    for (let at = 0; at < parsed.length; at++) length += lengthIfSame(value[at], parsed[at], text) + 1;
  } else {
    if (!isWrittenAsItsFields(value)) return NaN;
    const names = Object.keys(value);
    let at = 0;
    for (const name in parsed) {
      if (name !== names[at++]) return NaN;
      length += name.length + 4 + lengthIfSame((value as Fields)[name], (parsed as Fields)[name], text);
    }
    if (at !== names.length) return NaN;
  }
  return Math.max(length, 2);
}

function lengthOf(scalar: unknown, text: string): number {
  if (typeof scalar !== "number") return String(scalar).length;
  // An exponent can spell these more briefly, which would leave room for a repeated name.
  const size = Math.abs(scalar);
  if (size > 0 && (size < 0.01 || size > Number.MAX_SAFE_INTEGER || size % 1000 === 0) && EXPONENT.test(text))
    return NaN;
  // Printing a fraction is slow, and most have no more than two places.
  const hundredths = scalar >= 1 && scalar < 1e9 ? Math.round(scalar * 100) : NaN;
  if (hundredths / 100 !== scalar) return String(scalar).length;
  let length = hundredths % 100 === 0 ? 0 : hundredths % 10 === 0 ? 2 : 3;
  for (let power = 1; power <= scalar; power *= 10) length++;
  return length;
}
