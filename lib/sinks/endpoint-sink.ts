import { isMethod, METHOD_CHOICE, type UnknownEndpoint } from "../definition/endpoint.js";
import type { BatchedRecord, Method } from "../definition/endpoint-options.js";
import { InvalidRecordError, PermanentError } from "../definition/errors.js";
import type { Original } from "../definition/format.js";
import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import type { StreamRecord } from "../definition/record.js";
import { type Caller, parseRecordUrl } from "../endpoints/caller.js";
import { callerOf } from "../endpoints/callers.js";
import { Dedupe } from "../endpoints/dedupe.js";
import { type Body, toRecordBody } from "../endpoints/encodings.js";
import { idempotencyKey, idempotencyKeyInFormat1 } from "../endpoints/idempotency.js";
import { choosesHeaders, chosenHeaders, traceHeaders } from "../endpoints/record-headers.js";
import type { Request } from "../endpoints/request.js";
import { RequestBatcher } from "../endpoints/request-batcher.js";
import { escapePath } from "../endpoints/target.js";
import { parseJson } from "../formats/json-text.js";
import type { Delivery } from "../records/attempt.js";
import { trailOf } from "../records/format-1.js";
import { identityOf } from "../records/identity.js";
import type { Output } from "../records/job.js";
import { namedAt, parseVersion } from "../records/version.js";
import type { Batch } from "../runtime/batch.js";
import { fromTypedJson, toTypedJson } from "../state/typed-json.js";
import { copiesTo, originalOf } from "./original.js";
import type { CallDriver } from "./sink-driver.js";

// An output's `target` has up to three parts, with a space between: its escaped path, the record's own URL, and `Extras`
// as JSON. What does not depend on the record is left out, so that records that wait follow it when it is mended.
// Its `key` is set where the app's code will be handed the record again: to the key, and the value if the body is not it.

interface Extras {
  readonly method?: Request["method"] | undefined;
  readonly headers?: Request["headers"];
  readonly type?: string | undefined;
}

type Target = Extras & Pick<Request, "path" | "url">;

const NO_TARGET: Target = { path: "" };

type AnyRecord = StreamRecord<never, never>;

export const endpointSink: CallDriver<UnknownEndpoint> = {
  encode(endpoint, envelope, { runtime }) {
    const { url, options } = endpoint;
    const record = envelope.record as AnyRecord;
    const path = options.path ? escapePath(options.path(record)) : "";
    const method = methodOf(endpoint, record);
    const headers = choosesHeaders(endpoint) ? chosenHeaders(endpoint, record) : undefined;
    const original = originalOf(
      envelope,
      "value",
      runtime.environment,
      copiesTo(endpoint, runtime.pipeline.root)?.value,
    );
    return andThen(bodyOf(endpoint, record, method, original), (body) =>
      andThen(typeof url === "function" ? url(record) : undefined, (own) => {
        const extras = formatExtras({
          method: typeof options.method === "function" ? method : undefined,
          headers,
          type: body?.type,
        });
        const href = typeof url === "function" ? parseRecordUrl(own, endpoint).href : "";
        return {
          key: (options.batchBody ?? options.batchResults) ? keptOf(record, body) : null,
          value: body?.payload ?? null,
          target: path || href || extras ? `${path} ${href} ${extras}`.trimEnd() : undefined,
        };
      }),
    );
  },

  call(endpoint, delivery, batch) {
    const senders = batch.shared(createSenders);
    let send = senders.get(endpoint);
    if (!send) senders.set(endpoint, (send = senderFor(callerOf(endpoint, batch, "sink"))));
    return send(delivery);
  },
};

function methodOf({ name, options: { method = "POST" } }: UnknownEndpoint, record: AnyRecord): Method {
  const chosen: unknown = typeof method === "function" ? method(record) : method;
  if (isMethod(chosen)) return chosen;
  throw new PermanentError(`The method of endpoint "${name}" gave ${String(chosen)}. ${METHOD_CHOICE}`);
}

function bodyOf(
  { options }: UnknownEndpoint,
  record: AnyRecord,
  method: Method,
  original: Original | undefined,
): MaybePromise<Body | undefined> {
  const { body, batchBody, batchSize, bodyFormat = "json" } = options;
  const mayBeEmpty = method === "DELETE" && !batchBody;
  return andThen(body ? body(record) : mayBeEmpty ? undefined : (record.value as unknown), (value) => {
    if (mayBeEmpty && (value === undefined || value === null)) return undefined;
    if (batchSize === undefined) return toRecordBody(value, bodyFormat, original);
    if (!(value instanceof Uint8Array)) return toRecordBody(value, "json", original);
    if (batchBody) return { payload: "null" };
    throw new InvalidRecordError("bytes cannot go in a JSON batch. Turn them into text, or drop batchSize.");
  });
}

function keptOf({ key, value }: AnyRecord, body: Body | undefined): string {
  const isPlain = body !== undefined && toTypedJson(value) === body.payload && !body.payload.includes('"$type"');
  return toTypedJson(isPlain ? [key] : [key, value]);
}

/** An output that began to wait before the endpoint had a `batchBody` has only its source's key, as text. */
function recordOf({ output, attempt: { source } }: Delivery, idempotencyKey: string): BatchedRecord<never, never> {
  const sourceKey = (): string | null =>
    typeof source.key === "string" ? Buffer.from(source.key, "base64").toString() : null;
  const kept = output.key === null ? [sourceKey()] : (fromTypedJson(String(output.key)) as unknown[]);
  const [key, value] = (
    kept.length > 1 ? kept : [...kept, typeof output.value === "string" ? parseJson(output.value) : output.value]
  ) as [never, never];
  const { id, headers, timestamp } = output;
  const { topic, partition, offset } = source;
  return { id, key, value, headers, timestamp, topic, partition, offset, idempotencyKey };
}

/** For an output that names no method: the endpoint's was fixed when it was made, though it may be a function by now. */
function methodSince(endpoint: UnknownEndpoint, delivery: Delivery, key: string): Method {
  const { method = "POST" } = endpoint.options;
  return typeof method === "string" ? method : methodOf(endpoint, recordOf(delivery, key));
}

type Sender = (delivery: Delivery) => Promise<unknown>;

function createSenders(_batch: Batch): Map<UnknownEndpoint, Sender> {
  return new Map();
}

function senderFor(caller: Caller): Sender {
  const { rules } = caller.endpoint;
  const batcher = rules.batchSize === undefined ? undefined : new RequestBatcher(caller, rules.batchSize);
  const dedupe = rules.dedupeMs === undefined ? undefined : new Dedupe(caller, rules.dedupeMs);

  const deliver = (request: Request, delivery: Delivery, key: string): Promise<unknown> =>
    batcher && !request.defaults?.["content-type"] && typeof request.body === "string"
      ? batcher.send({ request, attempt: delivery.attempt, record: () => recordOf(delivery, key) })
      : caller.send(request, delivery.attempt, "sink");
  const formerKeyOf = ({ id, version }: Output): string => idempotencyKeyInFormat1(caller, id, trailOf(version));

  return (delivery) => {
    const { output, attempt } = delivery;
    const { path, url, method, headers, type } = output.target === undefined ? NO_TARGET : parseTarget(output.target);
    const version = attempt.progress?.fromFormat1 ? undefined : parseVersion(output.version);
    const key = version ? idempotencyKey(caller, identityOf(output.id, version)) : formerKeyOf(output);
    const trace = traceHeaders(caller.endpoint, output.headers, output.id);
    const request: Request = {
      method: method ?? methodSince(caller.endpoint, delivery, key),
      url,
      path,
      defaults: type ? { ...trace, "content-type": type } : trace,
      headers,
      body: output.value ?? undefined,
      idempotencyKey: key,
    };
    if (!dedupe) return deliver(request, delivery, key);
    const enteredAt = version && namedAt(version) < 0 ? version.entry.timestamp : 0;
    return dedupe.once(key, { key: formerKeyOf(output), enteredAt }, () => deliver(request, delivery, key));
  };
}

function formatExtras(extras: Extras): string {
  return (extras.method ?? extras.headers ?? extras.type) === undefined ? "" : JSON.stringify(extras);
}

function parseTarget(text: string): Target {
  const [, path = "", url, json = "{}"] = /^(\S*)(?: (\S+)?(?: (.*))?)?$/s.exec(text) ?? [];
  return { path, url, ...(JSON.parse(json) as Extras) };
}
