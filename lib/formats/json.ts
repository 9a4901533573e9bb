import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Format } from "../definition/format.js";
import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import { assemble, encodeWith } from "./assemble.js";
import type { Codec } from "./codec.js";
import { noteJsonFormat, unchangedText } from "./forwarding.js";
import { JsonReader } from "./json-reader.js";
import { parseJson, parseMarkedJson, writeJson } from "./json-text.js";
import { type Provenance, sourceOf } from "./source.js";
import { decodeDocument } from "./text.js";

export const JSON_CODEC: Codec = {
  name: "json",
  decode: (bytes) => parseJson(decodeDocument(bytes)),
  encode: (value) => writeJson(value),
  keeps: ["digits", "time"],
  marks: { kind: "digits", read: (source) => andThen(source.text(), parseMarkedJson) },
};

/** JSON, checked on the way in and out by a Zod schema or any other Standard Schema. */
export function json<Read = unknown, Write = Read>(schema?: StandardSchemaV1<Write, Read>): Format<Read, Write | Read> {
  const reader = new JsonReader();
  const fromText = (text: string): unknown => reader.read(text).parsed;
  const format = assemble<Read, Write | Read>({ ...JSON_CODEC, fromText }, schema);
  noteJsonFormat(format, reader);
  return format;
}

/** What `json(schema)` would write, for the sinks that have no format. */
export function encodeJson(value: unknown, original?: Provenance, schema?: StandardSchemaV1): MaybePromise<string> {
  const unchanged = !schema && original?.isCopy && original.json ? unchangedText(value, original.json) : undefined;
  return unchanged ?? (encodeWith(JSON_CODEC, schema, value, sourceOf(original)) as MaybePromise<string>);
}
