import { MAX_DELAY_SECONDS } from "../clients/aws/queues.js";
import { inParallel } from "../clients/batching.js";
import { UnreadableError } from "../records/stored-format.js";
import { Backlog } from "../recovery/backlog.js";
import { type BacklogItem, isLoose, placeOf } from "../recovery/backlog-items.js";
import { byOffset, wake } from "../recovery/held-keys.js";
import { unpack } from "../recovery/packing.js";
import type { Wake } from "../recovery/retry-messages.js";
import { isChosen, summon, type WaitingFilter } from "../recovery/summons.js";
import { describeWaiting, readNotes, type WaitingRecord } from "../recovery/waiting-notes.js";
import type { Services } from "../runtime/runtime.js";
import { queueDepth } from "./queue-depth.js";

export type { WaitingRecord };

/** A note that is overdue by more has outlived its message, unless nothing reads the queue. */
const OVERDUE_MS = 3_600_000;

export interface Retried {
  /** How many records are tried at once, with those behind them. */
  readonly atOnce: number;
  /** How many are in delayed messages, which are reached within `hopSeconds`. */
  readonly withinHop: number;
  readonly hopSeconds: number;
}

export async function* listWaiting(services: Services): AsyncGenerator<WaitingRecord> {
  for await (const items of new Backlog(services).survey({ withRecords: true }))
    yield* await describeHeld(items, services);
  yield* listQueued(services);
}

/** Has the chosen records tried before they are due. One that fails again has spent no attempt, and is due when it was. */
export async function retryNow(services: Services, filter: WaitingFilter = {}): Promise<Retried> {
  const wakes: Wake[] = [];
  let [atOnce, withinHop] = [0, 0];
  for await (const items of new Backlog(services).survey({ withRecords: true })) {
    const records = (await describeHeld(items, services)).filter(({ waitsFor }) => waitsFor !== "deadLetter");
    const chosen = records.filter((record) => isChosen(record, filter));
    // One that waits behind another goes on only if that one does.
    const times = chosen.flatMap(({ nextAttemptAt }) => nextAttemptAt ?? records[0]?.nextAttemptAt ?? []);
    if (!items[0] || times.length === 0) continue;
    wakes.push({ hold: items[0].hold, dueAt: times.reduce((a, b) => Math.max(a, b)), isEarly: true });
    atOnce += isLoose(items[0].hold) ? times.length : records.length;
  }
  for await (const record of listQueued(services)) if (isChosen(record, filter)) withinHop++;
  await Promise.all([wake(wakes, services), summon(filter, services)]);
  return { atOnce, withinHop, hopSeconds: MAX_DELAY_SECONDS };
}

async function describeHeld(items: readonly BacklogItem[], services: Services): Promise<WaitingRecord[]> {
  const bundles = await inParallel(
    items.filter((item) => item.kind === "bundle"),
    // A function may have released it since it was listed.
    ({ records }) =>
      unpack(records, services).catch((error: unknown) => {
        if (error instanceof UnreadableError) return [];
        throw error;
      }),
  );
  const jobs = [...new Map(bundles.flat().map((job) => [placeOf(job.source), job])).values()].sort(byOffset);
  const records = jobs.map((job) => describeWaiting(job, services.config.pipeline));
  const [first] = items;
  if (!first || isLoose(first.hold)) return records;
  const blockedFrom = first.kind === "block" ? first.offset : Infinity;
  return records.map((record, at) => {
    if (record.position.offset >= blockedFrom) return { ...record, nextAttemptAt: undefined, waitsFor: "deadLetter" };
    return at === 0 ? record : { ...record, nextAttemptAt: undefined, waitsFor: "key" };
  });
}

async function* listQueued(services: Services): AsyncGenerator<WaitingRecord> {
  if ((await queueDepth(services, "retry")) === 0) return;
  const { Attributes } = await services.aws.queues.sqs.call("GetQueueAttributes", {
    QueueUrl: services.config.queues.retry,
    AttributeNames: ["ApproximateNumberOfMessages"],
  });
  const isUnread = Number(Attributes?.ApproximateNumberOfMessages) > 0;
  // A batch that was redelivered has its records in two messages.
  const listed = new Set<string>();
  for await (const { records, until } of readNotes(services)) {
    if (until < Date.now() - OVERDUE_MS && !isUnread) continue;
    for (const record of records) {
      const place = JSON.stringify(record.position);
      if (!listed.has(place)) yield record;
      listed.add(place);
    }
  }
}
