import type { StandardSchemaV1 } from "@standard-schema/spec";
import { InvalidRecordError } from "../definition/errors.js";
import { type FormatSite, UNENCODED_HEADER, type UnknownFormat } from "../definition/format.js";
import { RecordHeaders } from "../definition/headers.js";
import { isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Environment } from "../definition/setting.js";
import type { TextDecoding } from "../definition/text.js";
import type { UnknownTopic } from "../definition/topic.js";
import { canBeCompared, readForForwarding } from "../formats/forwarding.js";
import { blamingKey } from "../formats/keys.js";
import { conform } from "../formats/schema.js";
import { textOfBase64 } from "../formats/text.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import type { Envelope, ParsedJson } from "../records/envelope.js";
import { type Identified, identify, isUsableId } from "../records/identity.js";
import { withUndecodedKey } from "../records/undecoded-key.js";
import { extended, NAMED } from "../records/version.js";

/** What is known of a record so far. An error of its key counts only if something asks for the key. */
interface Reading {
  readonly source: ConsumerRecord;
  readonly origin: UnknownTopic;
  readonly environment: Environment;
  readonly identified: Identified;
  key: unknown;
  keyError: unknown;
  json: ParsedJson | undefined;
}

export function decode(
  source: ConsumerRecord,
  origin: UnknownTopic,
  environment: Environment,
  identified = identify(source),
): MaybePromise<Envelope> {
  const { headers } = identified;
  const unencoded = headers === RecordHeaders.none ? undefined : headers.get(UNENCODED_HEADER);
  if (unencoded !== undefined) throw new InvalidRecordError(unencoded);
  const reading: Reading = { source, origin, environment, identified, key: null, keyError: undefined, json: undefined };
  let key: MaybePromise<unknown>;
  try {
    key = decodePart(source.key, origin, { topic: source.topic, part: "key", environment }, headers);
  } catch (error) {
    if (origin.hasKeyFormat) throw error;
    reading.keyError = error;
  }
  return isPromise(key) ? key.then(readValue.bind(undefined, reading)) : readValue(reading, key);
}

function readValue(reading: Reading, key: unknown): MaybePromise<Envelope> {
  const { source, origin, environment, identified } = reading;
  const json = readForForwarding(source.value, origin.value);
  reading.key = key;
  const schema = origin.value.schema as StandardSchemaV1 | undefined;
  reading.json = json && canBeCompared(json, origin.value) ? json : undefined;
  let value: MaybePromise<unknown>;
  if (json) value = schema ? conform(schema, json.parsed) : json.parsed;
  else
    value = decodePart(source.value, origin, { topic: source.topic, part: "value", environment }, identified.headers);
  return isPromise(value) ? value.then(toEnvelope.bind(undefined, reading)) : toEnvelope(reading, value);
}

function toEnvelope({ source, origin, identified, key, keyError, json }: Reading, value: unknown): Envelope {
  const { id, version, headers } = identified;
  const { topic, partition, offset, timestamp } = source;
  const named = namedId(origin, value);
  const record = { id: named ?? id, key, value, headers, timestamp, topic, partition, offset };
  return {
    record: keyError === undefined ? record : withUndecodedKey(record, keyError),
    version: named === undefined ? version : extended(version, NAMED),
    origin,
    source,
    hadUndecodedKey: keyError !== undefined,
    json,
  };
}

export function decodePart(
  base64: string | null | undefined,
  topic: UnknownTopic,
  site: FormatSite,
  headers: RecordHeaders,
): MaybePromise<unknown> {
  if (base64 === undefined || base64 === null) return null;
  if (site.part === "value") return decodeWith(topic.value, base64, site, headers);
  return blamingKey(decodeWith, topic.key, base64, site, headers);
}

function decodeWith(
  format: UnknownFormat,
  base64: string,
  site: FormatSite,
  headers: RecordHeaders,
): MaybePromise<unknown> {
  const { fromText } = format.decode as Partial<TextDecoding<unknown>>;
  if (fromText) return fromText(textOfBase64(base64));
  return format.decode(Buffer.from(base64, "base64"), site, headers);
}

function namedId(topic: UnknownTopic, value: unknown): string | undefined {
  if (!topic.id || value === null) return undefined;
  const id = topic.id(value as never);
  const text = typeof id === "string" || typeof id === "number" || typeof id === "bigint" ? String(id) : undefined;
  if (isUsableId(text)) return text;
  throw new InvalidRecordError(
    `the id that topic "${topic.name}" names is missing, or is not a number or a text of 1 to 1,024 characters.`,
  );
}
