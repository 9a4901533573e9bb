import { randomUUID } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { isAwsError } from "../clients/aws/aws-service.js";
import { chunk } from "../clients/batching.js";
import type { Payload } from "../definition/format.js";
import { type EventHeaders, fromEventHeaders, toEventHeaders } from "../definition/headers.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import type { Output, Progress, WaitingJob } from "../records/job.js";
import { FORMAT_VERSION, parseStored, UnreadableError } from "../records/stored-format.js";
import { zip } from "../records/zipped.js";
import { objectPrefix } from "../runtime/layout.js";
import type { Services } from "../runtime/runtime.js";

/** SQS bills a request for each 64 KB, on every hop. In base64 this much stays within one. */
const MAX_INLINE_BYTES = 46_000;
/** Ten packs must fit one invocation's time and memory. */
const MAX_PACK = { count: 1000, bytes: 1_000_000 };

/** Waiting jobs, compressed: in base64, or in S3 if they are large. */
export type Pack = { readonly inline: string } | { readonly object: string };

type StoredPayload = string | { readonly base64: string } | null;

interface StoredOutput extends Omit<Output, "key" | "value" | "headers"> {
  readonly key: StoredPayload;
  readonly value: StoredPayload;
  readonly headers: EventHeaders;
}

interface StoredJob {
  readonly source: ConsumerRecord;
  readonly progress: Omit<Progress, "pending"> & { readonly pending?: readonly StoredOutput[] | undefined };
}

/** Splits jobs into runs that each make one pack. */
export function inPacks<Job extends WaitingJob>(jobs: readonly Job[]): Job[][] {
  return chunk(jobs, { ...MAX_PACK, sizeOf: jobBytes });
}

/** Roughly what a job weighs once it is unpacked. */
export function jobBytes({ source, progress }: WaitingJob): number {
  const original = (source.key?.length ?? 0) + (source.value?.length ?? 0);
  const seen = (progress.seen ?? []).reduce((bytes, [, { value }]) => bytes + 100 + (value?.length ?? 0), 0);
  return (progress.pending ?? []).reduce(
    (bytes, { value }) => bytes + 200 + (value?.length ?? 0),
    200 + original + seen,
  );
}

export async function pack(jobs: readonly WaitingJob[], folder: "waiting" | "held", services: Services): Promise<Pack> {
  const packed = zip({ version: FORMAT_VERSION, jobs: jobs.map(toStored) });
  if (packed.length <= MAX_INLINE_BYTES) return { inline: packed.toString("base64") };
  const { aws, config } = services;
  const object = `${objectPrefix(folder, config.pipeline)}${randomUUID()}.json.gz`;
  await aws.objects.put(config.bucket, object, packed, "application/gzip");
  return { object };
}

export async function unpack(stored: Pack, services: Services): Promise<WaitingJob[]> {
  const packed = "inline" in stored ? Buffer.from(stored.inline, "base64") : await readObject(stored.object, services);
  const { version, jobs } = parseStored<{ version: number; jobs: StoredJob[] }>(
    inflate(packed),
    "A pack of waiting records",
  );
  return jobs.map((job) => fromStored(job, version));
}

/** Just the fields that are needed, whatever else the event held. */
export function storedSource({
  topic,
  partition,
  offset,
  timestamp,
  key,
  value,
  headers,
}: ConsumerRecord): ConsumerRecord {
  return { topic, partition, offset, timestamp, key, value, headers };
}

async function readObject(key: string, { aws, config }: Services): Promise<Buffer> {
  try {
    return await aws.objects.get(config.bucket, key);
  } catch (error) {
    throw isAwsError(error, "NoSuchKey") ? new UnreadableError(`The object ${key} is gone from the bucket.`) : error;
  }
}

function inflate(packed: Buffer): string {
  try {
    return gunzipSync(packed).toString();
  } catch {
    throw new UnreadableError("A pack of waiting records is damaged.");
  }
}

function toStored({ source, progress }: WaitingJob): StoredJob {
  const pending = progress.pending?.map((output) => ({
    ...output,
    key: toStoredPayload(output.key),
    value: toStoredPayload(output.value),
    headers: toEventHeaders(output.headers),
  }));
  return { source: storedSource(source), progress: { ...progress, pending } };
}

function fromStored({ source, progress }: StoredJob, version: number): WaitingJob {
  const pending = progress.pending?.map((output) => ({
    ...output,
    key: fromStoredPayload(output.key),
    value: fromStoredPayload(output.value),
    headers: fromEventHeaders(output.headers),
  }));
  return { source, progress: { ...progress, pending, ...(version === 1 && { fromFormat1: true }) } };
}

function toStoredPayload(payload: Payload | null): StoredPayload {
  return Buffer.isBuffer(payload) ? { base64: payload.toString("base64") } : payload;
}

function fromStoredPayload(stored: StoredPayload): Payload | null {
  return stored === null || typeof stored === "string" ? stored : Buffer.from(stored.base64, "base64");
}
