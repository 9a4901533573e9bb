import { type Item, numberOf } from "../clients/aws/database.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import { digest } from "../records/digest.js";
import type { WaitingJob } from "../records/job.js";
import { checkFormatVersion } from "../records/stored-format.js";
import type { Pack } from "./packing.js";

// A key is held for as long as it has items in the backlog. Their sort keys start with the key's hold and go on with:
//
//   !<offset>                  a block: that record is a dead letter, and what follows it waits for an operator
//   <first offset>#<digest>    a bundle: the key's records from one batch
//
// A bundle is one item, so it is stored whole or not at all. Its name says which records it has, so writing it twice
// changes nothing, and deleting it cannot remove a record that the deleter has not seen.
//
// Records with no order to keep wait there too if a window must be able to see them. Each bundle of those is *loose*: it
// has a hold of its own, which holds nothing else back.

const LOOSE = "~";

export interface Block {
  readonly kind: "block";
  readonly name: string;
  readonly hold: string;
  readonly offset: number;
  readonly since: number;
}

export interface Bundle {
  readonly kind: "bundle";
  readonly name: string;
  readonly hold: string;
  /** That of its first record. */
  readonly offset: number;
  readonly partition: number;
  readonly since: number;
  /** When its next record is due. */
  readonly dueAt: number;
  readonly count: number;
  readonly bytes: number;
  readonly records: Pack;
  /** How many invocations have taken it up and not finished. */
  readonly claims: number;
  readonly claimedUntil: number;
}

export type BacklogItem = Block | Bundle;

export type Jobs = readonly [WaitingJob, ...WaitingJob[]];

export interface NewBundle {
  readonly hold: string;
  readonly jobs: Jobs;
  readonly claims: number;
}

/** Names a key's place in the backlog. Keys are hashed, since they may be long or private. */
export function holdOf({ topic, partition, key }: ConsumerRecord): string {
  return `${topic}#${partition}#${digest(key ?? "", 22)}#`;
}

export function looseHoldOf(jobs: Jobs): string {
  const { topic, partition } = jobs[0].source;
  return `${topic}#${partition}#${LOOSE}${digestOf(jobs, 22)}#`;
}

export function isLoose(hold: string): boolean {
  return hold.split("#", 3)[2]?.startsWith(LOOSE) ?? false;
}

export function bundleName({ hold, jobs }: Omit<NewBundle, "claims">): string {
  return `${hold}${pad(jobs[0].source.offset)}#${digestOf(jobs, 16)}`;
}

/** When the next of them is due: the first of a key's, or any of those that are loose. */
export function dueAtOf({ hold, jobs }: Omit<NewBundle, "claims">): number {
  return Math.min(...(isLoose(hold) ? jobs : jobs.slice(0, 1)).map(({ progress }) => progress.dueAt));
}

/** An offset may be used again, in a topic that was made anew. */
export function placeOf({ offset, timestamp }: ConsumerRecord): string {
  return `${offset}@${timestamp}`;
}

export function blockName(source: ConsumerRecord): string {
  return `${holdOf(source)}!${pad(source.offset)}`;
}

/** Of one key's items, in order, the bundles that may run: those ahead of its first block. */
export function aheadOfBlock(items: readonly BacklogItem[]): { runnable: Bundle[]; blockedFrom: number } {
  const blockedFrom = items[0]?.kind === "block" ? items[0].offset : Infinity;
  const runnable = items.filter((item) => item.kind === "bundle").filter(({ offset }) => offset < blockedFrom);
  return { runnable, blockedFrom };
}

export function fromItem(item: Item): BacklogItem {
  checkFormatVersion(numberOf(item.format), "An item of a held key");
  const [name, hold] = [item.sk?.S ?? "", holdOfItem(item)];
  const isBlock = name.startsWith("!", hold.length);
  const common = {
    name,
    hold,
    offset: parseInt(name.slice(hold.length + (isBlock ? 1 : 0))),
    since: numberOf(item.since),
  };
  if (isBlock) return { kind: "block", ...common };
  return {
    kind: "bundle",
    ...common,
    partition: Number(name.split("#", 2)[1]),
    dueAt: numberOf(item.dueAt),
    count: numberOf(item.count),
    bytes: numberOf(item.bytes),
    records: item.object?.S
      ? { object: item.object.S }
      : { inline: Buffer.from(item.inline?.B ?? []).toString("base64") },
    claims: numberOf(item.claims),
    claimedUntil: numberOf(item.claimedUntil),
  };
}

export function partitionOf(hold: string): string {
  return `${hold.split("#", 2).join("#")}#`;
}

export function holdOfItem({ sk }: Item): string {
  return `${(sk?.S ?? "").split("#", 3).join("#")}#`;
}

function digestOf(jobs: Jobs, length: number): string {
  return digest(jobs.map(({ source, progress }) => `${placeOf(source)} ${progress.redrives}`).join(), length);
}

function pad(offset: number): string {
  return String(offset).padStart(19, "0");
}
