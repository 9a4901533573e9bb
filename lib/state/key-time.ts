import { CLOCK_MARGIN_MS } from "../records/order.js";
import { formatPartition, MADE_BY_STATE, type Version } from "../records/version.js";

// The rules of one key's event time, as pure functions. An entry is *ripe* when that time reaches its end and the grace.
// While the key is silent, its time is taken to pass as the clock does.

export const NEVER = Number.MIN_SAFE_INTEGER;
const MAX_STEPS = 32;

/** At that offset, a partition's records had ripened what ends by then. */
type Step = readonly [offset: number, ripe: number];

export interface KeyTime {
  /** Its latest timestamp. */
  readonly time: number;
  /** When, by the clock, its last record was taken in. */
  readonly asOf: number;
  /** An earlier state of those two. A key that is never silent closes its windows by this. */
  readonly earlier?: { readonly time: number; readonly asOf: number } | undefined;
  /** The first of its timestamps that were far ahead of the clock. What ends after it ripens when the clock gets there. */
  readonly aheadFrom?: number | undefined;
  /** By the partition where records entered Kafka. */
  readonly steps: Readonly<Record<string, readonly Step[]>>;
}

export const NO_TIME: KeyTime = { time: NEVER, asOf: 0, steps: {} };

/** What the records before this one, in the partition where it entered Kafka, had ripened. */
export function ripeBefore({ steps }: KeyTime, version: Version): number {
  return steps[partitionOf(version) ?? ""]?.findLast((step) => step[0] < version.entry.offset)?.[1] ?? NEVER;
}

/** @param ripe what the record's timestamp ripens. */
export function afterRecord(before: KeyTime, timestamp: number, version: Version, ripe: number, now: number): KeyTime {
  const asOf = Math.max(now, before.asOf);
  if (timestamp > now + CLOCK_MARGIN_MS)
    return { ...before, asOf, aheadFrom: Math.min(timestamp, before.aheadFrom ?? Infinity) };
  const time = Math.max(before.time, timestamp);
  const aheadFrom = time < (before.aheadFrom ?? NEVER) ? before.aheadFrom : undefined;
  const partition = partitionOf(version);
  if (partition === undefined || ripe <= ripeBefore(before, version))
    return { time, asOf, earlier: before.earlier, aheadFrom, steps: before.steps };

  const { offset } = version.entry;
  const steps = before.steps[partition] ?? [];
  const all = [
    ...steps.filter(([at]) => at < offset),
    [offset, Math.max(ripe, steps.find(([at]) => at === offset)?.[1] ?? NEVER)] as const,
    ...steps.filter(([at, reached]) => at > offset && reached > ripe),
  ];
  // A step that is left out can only let a record in that would have been late.
  const kept = all.length > MAX_STEPS ? all.filter((_, at) => at % 2 === 0 || at > MAX_STEPS / 2) : all;
  return { ...before, time, asOf, aheadFrom, steps: { ...before.steps, [partition]: kept } };
}

/** The event time that the key's records had reached at that moment by the clock, as far as is known. */
export function timeOfRecordsAt({ time, asOf, earlier }: KeyTime, moment: number): number {
  if (moment >= asOf) return time;
  return earlier && moment >= earlier.asOf ? earlier.time : NEVER;
}

/** The same, with the silence since its last record. */
export function timeAt(keyTime: KeyTime, moment: number): number {
  const { time, asOf, aheadFrom = Infinity } = keyTime;
  if (moment < asOf) return timeOfRecordsAt(keyTime, moment);
  const passed = time === NEVER ? NEVER : time + moment - asOf;
  return moment >= aheadFrom ? Math.max(passed, moment) : passed;
}

/** The first moment for which `timeAt` gives that event time, if no record comes. */
export function momentOf({ time, asOf, earlier, aheadFrom = Infinity }: KeyTime, eventTime: number): number {
  if (earlier && eventTime <= earlier.time) return earlier.asOf;
  const bySilence = time === NEVER ? Infinity : asOf + Math.max(0, eventTime - time);
  return Math.min(bySilence, Math.max(asOf, aheadFrom, eventTime));
}

/** Takes the present for the earlier state, once what the last one ripened has been closed. */
export function renewEarlier(keyTime: KeyTime, completeUpTo: number): KeyTime {
  const { time, asOf, earlier } = keyTime;
  return earlier && earlier.asOf > completeUpTo ? keyTime : { ...keyTime, earlier: { time, asOf } };
}

/** What a window or a join made comes in no partition's order. */
function partitionOf({ entry, path }: Version): string | undefined {
  return path.includes(MADE_BY_STATE) ? undefined : formatPartition(entry);
}
