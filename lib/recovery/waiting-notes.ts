import { randomUUID } from "node:crypto";
import { type Item, numberAttribute, numberOf } from "../clients/aws/database.js";
import { cap } from "../records/failure.js";
import type { Waiting, WaitingJob } from "../records/job.js";
import { checkFormatVersion, FORMAT_VERSION } from "../records/stored-format.js";
import { unzip, zip } from "../records/zipped.js";
import { expiryAfterDays, statePrefix, WAITING_OBJECT_DAYS } from "../runtime/layout.js";
import type { Services } from "../runtime/runtime.js";
import { tryBriefly } from "../runtime/try-or-log.js";
import { causeOf } from "./cause.js";
import { preview } from "./dead-letter.js";

// SQS cannot be asked what it holds, so each retry message has an item that describes its records to an operator.
// Nothing else reads it, and a message goes on whether or not it could be written.

/** By the first digit of the id. */
const SHARDS = [..."0123456789abcdef"];
/** A shorter wait is over before anyone has looked. */
const LEAST_WAIT_MS = 3000;
const MAX_BYTES = 300_000;

export interface WaitingRecord {
  readonly pipeline: string;
  readonly recordId: string;
  readonly position: { readonly topic: string; readonly partition: number; readonly offset: number };
  /** The start of the key, as text. */
  readonly key: string | null;
  /** Shared by the records that failed alike. */
  readonly cause: string;
  readonly step: string | undefined;
  readonly error: string | undefined;
  readonly attempts: number;
  readonly since: number;
  /** Undefined behind another record of its key, or a dead letter. */
  readonly nextAttemptAt: number | undefined;
  /** With "turn" it has not failed, and goes on as soon as a function takes it. */
  readonly waitsFor: "retry" | "circuit" | "key" | "deadLetter" | "turn";
}

type Described = Omit<WaitingRecord, "pipeline" | "cause">;

export interface Note {
  readonly records: WaitingRecord[];
  /** Its message should have been run by then. */
  readonly until: number;
}

export function describeWaiting(job: WaitingJob, pipeline: string): WaitingRecord {
  return withCause(describe(job), pipeline);
}

/** Returns the note's id, if there may be one. */
export async function noteWaiting(
  jobs: readonly WaitingJob[],
  until: number,
  services: Services,
): Promise<string | undefined> {
  if (until < Date.now() + LEAST_WAIT_MS) return undefined;
  const id = randomUUID();
  let described = jobs.map(describe);
  let records = zip(described);
  while (records.length > MAX_BYTES) {
    described = described.slice(0, described.length / 2);
    records = zip(described);
  }
  const item = {
    ...keyOf(id, services),
    format: numberAttribute(FORMAT_VERSION),
    records: { B: records },
    until: numberAttribute(until),
    expiresAt: expiryAfterDays(WAITING_OBJECT_DAYS),
  };
  const { aws, config } = services;
  await tryBriefly("note what waits", services, () => aws.database.putMany(config.stateTable, [item]));
  return id;
}

export async function removeNotes(
  messages: readonly { readonly note?: string | undefined }[],
  services: Services,
): Promise<void> {
  const keys = [...new Set(messages.flatMap(({ note }) => note ?? []))].map((id) => keyOf(id, services));
  if (keys.length === 0) return;
  const { aws, config } = services;
  await tryBriefly("remove a note of what waited", services, () => aws.database.deleteMany(config.stateTable, keys));
}

export async function* readNotes(services: Services): AsyncGenerator<Note> {
  const { aws, config } = services;
  for (const shard of SHARDS) {
    const items = aws.database.query({
      TableName: config.stateTable,
      KeyConditionExpression: "pk = :pk",
      ExpressionAttributeValues: { ":pk": keyOf(shard, services).pk },
    });
    for await (const { format, records, until } of items) {
      checkFormatVersion(numberOf(format), "A note of what waits");
      const described = unzip<Described[]>(records?.B ?? new Uint8Array());
      yield { records: described.map((record) => withCause(record, config.pipeline)), until: numberOf(until) };
    }
  }
}

function describe(job: WaitingJob): Described {
  const { source, progress, refusal } = job as Waiting;
  const { topic, partition, offset } = source;
  // A refusal is left out of the history, unless it is the first failure.
  const failure = progress.history.at(-1);
  const isRefused = refusal !== undefined || (failure !== undefined && progress.attempts === 0);
  return {
    recordId: progress.id,
    position: { topic, partition, offset },
    key: preview(source.key),
    step: failure?.step,
    error: failure && cap(failure.error, 300),
    attempts: progress.attempts,
    since: progress.waitingSince,
    nextAttemptAt: Math.max(progress.dueAt, progress.waitingSince),
    waitsFor: isRefused ? "circuit" : failure ? "retry" : "turn",
  };
}

function withCause(record: Described, pipeline: string): WaitingRecord {
  const { step = "", error = "", key } = record;
  const cause = causeOf({ pipeline, step, reason: "exhausted", error, preview: { key, value: null } });
  return { ...record, pipeline, cause };
}

function keyOf(id: string, { config }: Services): Item & { pk: { S: string } } {
  return { pk: { S: `${statePrefix("pipeline", config.pipeline)}waiting#${id.charAt(0)}` }, sk: { S: id } };
}
