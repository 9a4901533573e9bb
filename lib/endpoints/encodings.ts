import type { BodyFormat } from "../definition/endpoint-options.js";
import { InvalidRecordError } from "../definition/errors.js";
import type { Original, Payload } from "../definition/format.js";
import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import { parseJson, parseMarkedJson, writeJson } from "../formats/json-text.js";
import { Mark, Marks } from "../formats/marks.js";
import { encodeBody, encodeRecordBody } from "./body.js";

export const MEDIA_TYPES = {
  form: "application/x-www-form-urlencoded",
  ndjson: "application/x-ndjson",
  text: "text/plain; charset=utf-8",
} as const;

export interface Body {
  readonly payload: Payload;
  /** Absent for JSON and for bytes. */
  readonly type?: string | undefined;
}

/** @param original what the value was made from, whose numbers keep their digits. */
export function toRecordBody(value: unknown, format: BodyFormat, original: Original | undefined): MaybePromise<Body> {
  return verbatim(value, format) ?? andThen(encodeRecordBody(value, original), (json) => fromJson(json, format));
}

export function toBody(value: unknown, format: BodyFormat): Body {
  return verbatim(value, format) ?? fromJson(encodeBody(value), format);
}

/** Gives the numbers in a value the digits that they have in the JSON texts that it was made from. */
export function withDigitsOf(sources: readonly string[], value: unknown): unknown {
  const marked = sources.map(parseMarkedJson);
  if (marked.every((source) => source === undefined)) return value;
  return new Marks(marked.map((source, index) => source ?? parseJson(sources[index] ?? ""))).restore(value);
}

/** Going by way of JSON gives dates, long numbers and bytes the same text in every format. */
export function fromJson(json: Payload, format: BodyFormat): Body {
  if (typeof json !== "string" || format === "json") return { payload: json };
  const value = parseMarkedJson(json) ?? parseJson(json);
  if (format === "ndjson") {
    const lines = (Array.isArray(value) ? value : [value]).map((line) => `${writeJson(line)}\n`);
    return { payload: lines.join(""), type: MEDIA_TYPES.ndjson };
  }
  if (format === "text") throw new InvalidRecordError("a body in text must be a string. Give the endpoint a body.");
  if (!isNested(value) || Array.isArray(value)) {
    throw new InvalidRecordError("a form must be an object of fields. Give the endpoint a body that returns one.");
  }
  const fields = Object.entries(value).flatMap(([name, part]) => fieldsOf(name, part));
  for (const field of fields) field.forEach(checkText);
  return { payload: new URLSearchParams(fields).toString(), type: MEDIA_TYPES.form };
}

function verbatim(value: unknown, format: BodyFormat): Body | undefined {
  if (value instanceof URLSearchParams) return { payload: value.toString(), type: MEDIA_TYPES.form };
  return format === "text" && typeof value === "string"
    ? { payload: checkText(value), type: MEDIA_TYPES.text }
    : undefined;
}

/** A list of plain values repeats its name. Whatever else is nested gets brackets: `address[city]`, `items[0][id]`. */
function fieldsOf(name: string, value: unknown): [string, string][] {
  if (!isNested(value)) return [[name, value === null ? "" : typeof value === "string" ? value : writeJson(value)]];
  const parts = Object.entries(value);
  if (parts.length === 0) return [[name, ""]];
  const repeats = Array.isArray(value) && !value.some(isNested);
  return parts.flatMap(([key, part]) => fieldsOf(repeats ? name : `${name}[${key}]`, part));
}

function isNested(value: unknown): value is object {
  return typeof value === "object" && value !== null && !(value instanceof Mark);
}

function checkText(text: string): string {
  if (text.isWellFormed()) return text;
  throw new InvalidRecordError("the body holds half a surrogate pair, which UTF-8 cannot. Was it cut short?");
}
