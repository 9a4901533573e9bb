import { isHeaderName, isHeaderValue, type UnknownEndpoint } from "../definition/endpoint.js";
import { InvalidRecordError } from "../definition/errors.js";
import type { RecordHeaders } from "../definition/headers.js";
import type { StreamRecord } from "../definition/record.js";
import { cap } from "../records/failure.js";
import { CORRELATION_HEADER } from "../records/identity.js";
import type { RequestHeaders } from "./request.js";

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(-[\x21-\x7e]{0,200})?$/;
const MAX_LENGTH = { tracestate: 512, correlationId: 256 };

export function choosesHeaders({ options }: UnknownEndpoint): boolean {
  return Object.values(options.headers ?? {}).some((source) => typeof source === "function");
}

/** What those of the endpoint's headers that are functions make of the record. */
export function chosenHeaders({ options }: UnknownEndpoint, record: StreamRecord<never, never>): RequestHeaders {
  const chosen = Object.entries(options.headers ?? {}).flatMap(([name, source]) => {
    const value: unknown = typeof source === "function" ? source(record) : undefined;
    if (value === undefined || value === null) return [];
    const isScalar = typeof value === "bigint" || typeof value === "boolean" || Number.isFinite(value);
    return [[name, isScalar ? `${value as number}` : value] as const];
  });
  return checkHeaders(Object.fromEntries(chosen));
}

export function checkHeaders(headers: Readonly<Record<string, unknown>>): RequestHeaders {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => {
      const maySet = isHeaderName(name) || name.toLowerCase() === "idempotency-key";
      if (maySet && isHeaderValue(value)) return [name.toLowerCase(), value];
      throw new InvalidRecordError(
        `the header ${JSON.stringify(name)} cannot be set, or its value is not one line of text in Latin-1.`,
      );
    }),
  );
}

/** A trace that is malformed is left behind, since it is no reason to fail its record. */
export function traceHeaders({ options }: UnknownEndpoint, headers: RecordHeaders, recordId: string): RequestHeaders {
  if (options.trace === false) return {};
  if (headers.entries.length === 0) return { "x-correlation-id": asHeader(recordId) };
  const all = [...headers];
  const [traceparent, tracestate] = [lastOf(all, "traceparent"), lastOf(all, "tracestate")];
  const isTraced = TRACEPARENT.test(traceparent);
  const hasState = tracestate !== "" && tracestate.length <= MAX_LENGTH.tracestate && isHeaderValue(tracestate);
  return {
    "x-correlation-id": asHeader(all.find(([name]) => CORRELATION_HEADER.test(name))?.[1] || recordId),
    ...(isTraced && { traceparent }),
    ...(isTraced && hasState && { tracestate }),
  };
}

function lastOf(headers: readonly [string, string][], wanted: string): string {
  return headers.findLast(([name]) => name.toLowerCase() === wanted)?.[1].trim() ?? "";
}

function asHeader(id: string): string {
  if (/^[\x20-\x7e]{1,256}$/.test(id)) return id;
  return cap(id, MAX_LENGTH.correlationId).replace(/[^\x20-\x7e]+/gu, encodeURIComponent);
}
