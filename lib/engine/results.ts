import type { Original } from "../definition/format.js";
import { type HeaderEntry, RecordHeaders } from "../definition/headers.js";
import type { UnknownRecord } from "../definition/record.js";
import type { Environment } from "../definition/setting.js";
import type { UnknownSink } from "../definition/sink.js";
import { nodesOf, type StatefulNode } from "../definition/tree.js";
import { json } from "../formats/json.js";
import { writeJson } from "../formats/json-text.js";
import { Mark, withScalars } from "../formats/marks.js";
import { digest } from "../records/digest.js";
import type { Envelope } from "../records/envelope.js";
import type { Result } from "../state/operators/rule.js";
import { fromTypedJson, markedIn } from "../state/typed-json.js";
import { rowKey } from "../tables/rows.js";
import { deriveEnvelope } from "./changes.js";

const MAX_READABLE_ID = 200;

/** What a stateful step's result makes of the record that it came of. */
export function recordOf(
  { label, value, timestamp, headers }: Result,
  record: UnknownRecord,
  step: string,
): UnknownRecord {
  const changed = { ...record, value: fromTypedJson(value), timestamp };
  if (label === undefined) return changed;
  const detail = `${rowKey(record.key)}:${label}`;
  // An id travels as UTF-8, in which all lone surrogates are alike.
  const text = detail.isWellFormed() ? detail : JSON.stringify(detail);
  return {
    ...changed,
    id: `${step}:${text.length <= MAX_READABLE_ID ? text : digest(text, 43)}`,
    headers: new RecordHeaders(headers === undefined ? [] : (fromTypedJson(headers) as HeaderEntry[])),
  };
}

/** @param index its place among the results of that envelope. */
export function envelopeOf(
  result: Result,
  index: number,
  arrived: Envelope,
  { name, operator }: StatefulNode,
  environment: Environment,
): Envelope {
  const envelope = {
    ...arrived,
    record: recordOf(result, arrived.record, name),
    version: result.version,
    source: undefined,
    original: originalOfResult(result.value, arrived.record.topic, environment),
    followsStore: false,
    isElement: result.label === undefined && arrived.isElement,
    retracts: result.retracts,
  };
  return operator.kind === "window" && result.label === undefined ? deriveEnvelope(envelope, index) : envelope;
}

/** Stands in for the bytes that a value was read from, where a sink looks for the digits of its numbers. */
export function originalOfResult(text: string, topic: string, environment: Environment): Original | undefined {
  const marked = markedIn(text);
  if (marked === undefined) return undefined;
  const isJson = (part: unknown): boolean => part instanceof Mark || typeof part === "string" || Number.isFinite(part);
  const base64 = Buffer.from(writeJson(withScalars(marked, (part) => (isJson(part) ? part : null)))).toString("base64");
  return { format: json(), base64, site: { topic, part: "value", environment }, headers: RecordHeaders.none };
}

/** True if a session's results can be under a key of their own, where a later one would not replace them. */
export function canLeaveStaleRows({ next }: StatefulNode): boolean {
  const below = nodesOf(next);
  return (
    below.some(({ kind }) => kind === "mapKey" || kind === "map" || kind === "flatMap") &&
    below.some((node) => "sinks" in node && node.sinks.some(canDelete))
  );
}

export function canDelete(sink: UnknownSink): boolean {
  return sink.kind === "table" || ("tombstones" in sink && sink.tombstones);
}
