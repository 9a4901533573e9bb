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
    ? key.then(withValue.bind(undefined, topic, envelope, environment, copies?.value))
    : withValue(topic, envelope, environment, copies?.value, key);
}

function withValue(
  topic: UnknownTopic,
  envelope: Envelope,
  environment: Environment,
  isCopy: boolean | undefined,
  key: Payload | null,
): MaybePromise<Encoded> {
  const { value } = envelope.record;
  if (carriesTombstone(envelope) || (value === null && topic.tombstones)) return toEncoded(topic, envelope, key, null);
  const forwarded = isCopy && envelope.json && forwardedText(value, envelope.json, envelope.origin.value, topic.value);
  if (forwarded) return toEncoded(topic, envelope, key, forwarded);
  const site = { topic: topic.name, part: "value", environment } as const;
  // Even a value that no step replaced is checked, since a step may have changed it in place.
  return andThen(
    topic.value.encode(value as never, site, false, originalOf(envelope, "value", environment, isCopy)),
    toEncoded.bind(undefined, topic, envelope, key),
  );
}

function toEncoded(topic: UnknownTopic, envelope: Envelope, key: Payload | null, value: Payload | null): Encoded {
  return { key, value, headers: headersFor(topic, envelope, key, value) };
}

function keyFor(
  topic: UnknownTopic,
  envelope: Envelope,
  environment: Environment,
  isCopy: boolean | undefined,
): MaybePromise<Payload | null> {
  const { record, source } = envelope;
  const takesAnyBytes = !topic.hasKeyFormat || topic.key.name === "bytes";
  if (envelope.hadUndecodedKey && takesAnyBytes && source?.key && hasUndecodedKey(record))
    return Buffer.from(source.key, "base64");
  return encodeKey(
    topic,
    record.key,
    environment,
    topic.key.name === "text" ? undefined : originalOf(envelope, "key", environment, isCopy),
  );
}
