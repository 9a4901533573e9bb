import type { Payload, UnknownFormat } from "../definition/format.js";
import { fromEventHeaders, type HeaderEntry, RecordHeaders } from "../definition/headers.js";
import type { UnknownTopic } from "../definition/topic.js";
import { isUnstructured } from "../formats/plain.js";
import type { Envelope } from "../records/envelope.js";

/** Confluent's and Apicurio's serializers name the schema here, and their readers believe it before the data's prefix. */
const SCHEMA_HEADER = /^(?:__(key|value)_schema_id$|apicurio\.(key|value)\.)/;
const CONTENT_HEADER = /^content-?(type|encoding)$/i;
const MEDIA_TYPES: Readonly<Record<string, RegExp>> = {
  json: /json/i,
  avro: /avro/i,
  protobuf: /proto/i,
  xml: /xml/i,
  csv: /csv|tab-separated/i,
  text: /^"?text\/plain/i,
};

type Payloads = Readonly<Record<"key" | "value", Payload | null>>;

/** The record's headers, without those that describe an encoding which it no longer has. A step's own are kept. */
export function headersFor(
  topic: UnknownTopic,
  envelope: Envelope,
  key: Payload | null,
  value: Payload | null,
): RecordHeaders {
  const { headers } = envelope.record;
  return headers.entries.some(namesEncoding) ? withoutStale(topic, envelope, { key, value }) : headers;
}

function namesEncoding([name]: HeaderEntry): boolean {
  return SCHEMA_HEADER.test(name) || CONTENT_HEADER.test(name);
}

function withoutStale(topic: UnknownTopic, { record, source, origin }: Envelope, payloads: Payloads): RecordHeaders {
  const { entries } = record.headers;
  const received = source && fromEventHeaders(source.headers).entries;

  const holds = ([name, value]: HeaderEntry): boolean => {
    const [isSchemaId, confluent, apicurio] = SCHEMA_HEADER.exec(name) ?? [];
    if (!isSchemaId && !CONTENT_HEADER.test(name)) return true;
    const part = (confluent ?? apicurio ?? "value") as "key" | "value";
    const bytes = Buffer.from(value ?? "");
    if (received && !received.some(([other, given]) => other === name && bytes.equals(Buffer.from(given ?? ""))))
      return true;
    const payload = payloads[part];
    if ((payload === null ? null : Buffer.from(payload).toString("base64")) === (source?.[part] ?? null)) return true;
    // Bytes that a step has put together, or that waited in state, are as the step or the producer made them.
    if (topic[part].name === "bytes" && origin[part].name === "bytes" && !source) return true;
    return !isSchemaId && /type$/i.test(name) && describes(bytes.toString(), origin.value, topic.value);
  };
  return new RecordHeaders(entries.filter(holds));
}

function describes(mediaType: string, read: UnknownFormat, written: UnknownFormat): boolean {
  if (/charset\s*=\s*(?!"?utf-?8)/i.test(mediaType)) return false;
  if (read.name === written.name && read.native?.().text === written.native?.().text) return true;
  // A vendor's type names a schema, and a registry's frame is no part of any standard type.
  if (/vnd\./i.test(mediaType) && !isUnstructured(read)) return false;
  const kind = written.name === "jsonSchema" ? "json" : written.name;
  return Object.hasOwn(MEDIA_TYPES, kind) && (MEDIA_TYPES[kind] as RegExp).test(mediaType);
}
