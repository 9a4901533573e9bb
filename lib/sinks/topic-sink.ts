import { chunk } from "../clients/batching.js";
import { PartitionsDownError } from "../clients/kafka/errors.js";
import { type OutgoingRecord, SEND_TIMEOUT_MS, type SendFailure } from "../clients/kafka/producer.js";
import { PermanentError } from "../definition/errors.js";
import type { UnknownTopic } from "../definition/topic.js";
import type { Delivery } from "../records/attempt.js";
import { headersWithIdentity } from "../records/identity.js";
import type { Batch } from "../runtime/batch.js";
import type { BulkDriver } from "./sink-driver.js";
import { encodeForTopic } from "./topic-encoding.js";

/** Under a broker's default limit of about 1 MiB for a batch, even if all of a send goes to one partition. */
const MAX_SEND_BYTES = 900_000;
/** A record's framing, and the names of the two identity headers. */
const RECORD_OVERHEAD_BYTES = 64;

interface Write {
  readonly topic: UnknownTopic;
  readonly batch: Batch;
  /** The keys whose partition is down, and why. Their later records must not overtake, should it come back. */
  readonly stoppedKeys: Map<string, PartitionsDownError>;
}

export const topicSink: BulkDriver<UnknownTopic> = {
  encode: encodeForTopic,

  async write(topic, deliveries, batch) {
    const write: Write = { topic, batch, stoppedKeys: new Map() };
    // One send at a time, or a key's records could change places.
    for (const part of chunk(deliveries, { bytes: MAX_SEND_BYTES, sizeOf })) await send(part, write);
  },
};

/** Throws if the whole topic is out of reach. Whatever the error, what was written counts as delivered. */
async function send(candidates: readonly Delivery[], write: Write): Promise<void> {
  const { topic, batch, stoppedKeys } = write;
  const deliveries: Delivery[] = [];
  for (const delivery of candidates) {
    if (!delivery.mayGo) continue;
    const stop = stoppedKeys.size > 0 && stoppedKeys.get(keyOf(delivery));
    if (stop) delivery.failed(stop);
    else deliveries.push(delivery);
  }
  const deadline = batch.deadlines.writes;
  if (deliveries.length === 0 || deadline.passed) return;
  const records: OutgoingRecord[] = deliveries.map(({ output, attempt }) => ({
    key: output.key,
    value: output.value,
    headers: headersWithIdentity(output, attempt),
    timestamp: output.timestamp,
  }));
  // The deadline's error cannot say what was written, so each acknowledgement is noted as it comes.
  const acknowledged: OutgoingRecord[] = [];
  try {
    const sending = batch.runtime.producer.send(topic.name, records, {
      compression: topic.compression,
      timeoutMs: Math.min(SEND_TIMEOUT_MS, deadline.remainingMs),
      onWritten: (record) => acknowledged.push(record),
    });
    await deadline.race(sending);
    for (const delivery of deliveries) delivery.delivered();
  } catch (error) {
    const unwritten = new Set((error as SendFailure | null)?.unwritten ?? records);
    for (const record of acknowledged) unwritten.delete(record);
    records.forEach((record, index) => unwritten.has(record) || deliveries[index]?.delivered());
    const left = deliveries.filter(({ state }) => state === "pending");
    await settle(left, error, write);
  }
}

async function settle(left: readonly Delivery[], error: unknown, write: Write): Promise<void> {
  if (error instanceof PartitionsDownError) {
    for (const delivery of left) {
      if (delivery.output.key !== null) write.stoppedKeys.set(keyOf(delivery), error);
      if (delivery.mayGo) delivery.failed(error);
    }
    return;
  }
  if (!(error instanceof PermanentError)) throw error;
  if (left.length <= 1) return left[0]?.failed(error);
  // The broker refuses a partition's records as a whole. Halving them finds the one at fault, which then fails alone.
  for (const half of chunk(left, { count: Math.ceil(left.length / 2) })) await send(half, write);
}

function keyOf({ output: { key } }: Delivery): string {
  return key === null ? "none" : `=${Buffer.from(key).toString("base64")}`;
}

/** Text counts a byte for each character, which needs no scan. If that is far too low, the send is refused and halved. */
function sizeOf({ output: { key, value, headers, id, version } }: Delivery): number {
  let size = RECORD_OVERHEAD_BYTES + id.length + version.length + (key?.length ?? 0) + (value?.length ?? 0);
  for (const [name, header] of headers.entries) size += 8 + name.length + (header?.length ?? 0);
  return size;
}
