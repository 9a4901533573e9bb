import { isPromise } from "../../definition/maybe-promise.js";
import type { Fold, Side } from "../../definition/operator.js";
import type { UnknownRecord } from "../../definition/record.js";
import { Marks } from "../../formats/marks.js";
import type { View } from "../../records/job.js";
import type { Version } from "../../records/version.js";
import type { Mark } from "../marks.js";
import { fromTypedJson, markedIn, toTypedJson } from "../typed-json.js";

/** A record as it reaches a stateful step. */
export interface Input {
  readonly record: UnknownRecord;
  readonly version: Version;
  readonly side: Side;
  /** That of the hop that it is making, which its version does not have yet. */
  readonly route: string;
  /** Its value with the digits that its numbers were read with, if any differ from JavaScript's. */
  readonly marked: unknown;
}

/** What a stateful step gives. Its value is text, so that no step can change what another run of the steps is given. */
export interface Result {
  /** Tells it from the step's other results for the key. Absent if it is what the record has become. */
  readonly label?: string | undefined;
  /** As `toTypedJson` gives it. */
  readonly value: string;
  readonly timestamp: number;
  /** A list of header entries, as `toTypedJson` gives it. */
  readonly headers?: string | undefined;
  readonly version: Version;
  /** Set if it is an earlier result that no longer holds. */
  readonly retracts?: boolean | undefined;
}

/** For each of a record's inputs, its results, or undefined if it is late. */
export type Folded = readonly (readonly Result[] | undefined)[];

/** Whether every input was taken in, and gave no result. */
export function isBlank(folded: Folded): boolean {
  return folded.every((results) => results?.length === 0);
}

/** One key of a stateful step, as it was read. */
export interface KeyState {
  /** Reads what else these inputs need. */
  prepare(inputs: readonly Input[]): Promise<void>;
  /** Takes in a record's inputs, all or none. There is no view if it has changed nothing. */
  take(inputs: readonly [Input, ...Input[]], mark: Mark): { folded: Folded; view: View | undefined };
  /** What a record that has been taken in gives, from what it saw then. */
  repeat(inputs: readonly Input[], view: View): Folded;
  /** The same when what it saw is gone, if anything can be said. */
  repeatUnseen(inputs: readonly [Input, ...Input[]]): Folded | undefined;
  /** False if another instance has written the key since it was read. */
  save(): Promise<boolean>;
}

/** An open window, or a record that waits for partners. */
export interface Entry {
  /** The earliest timestamp that it covers. */
  readonly from: number;
  /** The event time at which it is ripe, with no grace. */
  readonly endsAt: number;
  /** True while it owes a result. */
  readonly isPending: boolean;
}

/** Where a key's time stands for one record. Each is the `endsAt` up to which entries are so. */
export interface Limits {
  /** By earlier records of the record's own partition. */
  readonly ripe: number;
  readonly closed: number;
  /** Closed, and no longer kept. */
  readonly dropped: number;
  /** That of the last entry to be dropped. */
  readonly lastDropped?: number | undefined;
}

/** What tells a kind of window from a join. Each function is pure. */
export interface Rule<Kept extends Entry> {
  /** How far past a record's timestamp an entry that matters to it may start. */
  readonly reachMs: number;
  /** How long before an entry's `endsAt` the timestamp of its result is. */
  readonly leadMs: number;
  /** The latest `endsAt` that is possible at or before that time. */
  lastEndAt(time: number): number;
  matters(entry: Kept, input: Input): boolean;
  /**
   * Returns what takes the place of the entries, or undefined if the record is late.
   *
   * @param changes the key's count of changes with this one.
   */
  add(
    entries: readonly Kept[],
    input: Input,
    limits: Limits,
    changes: number,
  ): { entries: Kept[]; results: Result[] } | undefined;
  /** What a pending entry gives when it closes. */
  resultOf(entry: Kept): Result;
  fromFormat1(entry: never): Kept;
}

/** Adds a record to some totals, which are merged first. Each is text, as `toTypedJson` gives it. */
export function addToTotals({ add, merge }: Fold, totals: readonly string[], { record, marked }: Input): string {
  const merged =
    totals.length === 0 ? undefined : totals.map(fromTypedJson).reduce((earlier, later) => merge?.(earlier, later));
  // It is folded once for each window, and again after a conflict, so nothing may change it.
  const total = add(merged, { ...record, value: copyOf(record.value) });
  if (total === undefined || isPromise(total) || (typeof total === "number" && !Number.isFinite(total))) {
    throw new TypeError("The new total is undefined, a promise or not a finite number. Return a JSON value.");
  }
  const spelled: unknown[] = marked === undefined ? [] : [marked];
  for (const text of totals) {
    const part = markedIn(text);
    if (part !== undefined) spelled.push(part);
  }
  return toTypedJson(spelled.length > 0 ? new Marks(spelled).restore(total) : total);
}

function copyOf(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyOf);
  if (Object.getPrototypeOf(value) === Object.prototype) {
    const copy: Record<string, unknown> = { ...value };
    for (const name in copy) if (typeof copy[name] === "object") copy[name] = copyOf(copy[name]);
    return copy;
  }
  if (Object.getPrototypeOf(value) === Date.prototype) return new Date(value as Date);
  if (value instanceof Map) return new Map([...value].map(([key, part]) => [key, copyOf(part)]));
  return value instanceof Set ? new Set(value) : value;
}
