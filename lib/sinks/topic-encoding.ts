import type { Payload } from "../definition/format.js";
import { andThen, isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Environment } from "../definition/setting.js";
import type { UnknownTopic } from "../definition/topic.js";
import { forwardedText } from "../formats/forwarding.js";
import { encodeKey } from "../formats/keys.js";
import type { Envelope } from "../records/envelope.js";
import { hasUndecodedKey } from "../records/undecoded-key.js";
import type { Batch } from "../runtime/batch.js";
import { headersFor } from "./encoding-headers.js";
import { copiesTo, originalOf } from "./original.js";
import { carriesTombstone, type Encoded } from "./sink-driver.js";

export function encodeForTopic(
  topic: UnknownTopic,
  envelope: Envelope,
  { runtime: { environment, pipeline } }: Batch,
): MaybePromise<Encoded> {
  const copies = copiesTo(topic, pipeline.root);
  const key = keyFor(topic, envelope, environment, copies?.key);
  return isPromise(key)
    ? key.then((known) => withValue(known, topic, envelope, environment, copies?.value))
    : withValue(key, topic, envelope, environment, copies?.value);
}

function withValue(
  key: Payload | null,
  topic: UnknownTopic,
  envelope: Envelope,
  environment: Environment,
  isCopy: boolean | undefined,
): MaybePromise<Encoded> {
  const { value } = envelope.record;
  if (carriesTombstone(envelope) || (value === null && topic.tombstones)) return toEncoded(key, null, topic, envelope);
  const forwarded = isCopy && envelope.json && forwardedText(value, envelope.json, topic.value);
  if (forwarded) return toEncoded(key, forwarded, topic, envelope);
  const site = { topic: topic.name, part: "value", environment } as const;
  // Even a value that no step replaced is checked, since a step may have changed it in place.
  return andThen(
    topic.value.encode(value as never, site, false, originalOf(envelope, "value", environment, isCopy)),
    (payload) => toEncoded(key, payload, topic, envelope),
  );
}

function toEncoded(key: Payload | null, value: Payload | null, topic: UnknownTopic, envelope: Envelope): Encoded {
  const { headers } = envelope.record;
  return { key, value, headers: headers.entries.length === 0 ? headers : headersFor(topic, envelope, { key, value }) };
}

function keyFor(
  topic: UnknownTopic,
  envelope: Envelope,
  environment: Environment,
  isCopy: boolean | undefined,
): MaybePromise<Payload | null> {
  const { record, source } = envelope;
  const takesAnyBytes = !topic.hasKeyFormat || topic.key.name === "bytes";
  if (takesAnyBytes && source?.key && hasUndecodedKey(record)) return Buffer.from(source.key, "base64");
  return encodeKey(
    topic,
    record.key,
    environment,
    topic.key.name === "text" ? undefined : originalOf(envelope, "key", environment, isCopy),
  );
}
