import type { Item } from "../clients/aws/database.js";
import type { MaybePromise } from "../definition/maybe-promise.js";
import type { View } from "../records/job.js";
import { JOURNAL_DAYS } from "../runtime/layout.js";
import { type ArchivedMark, MarkArchive, type Pointer } from "./mark-archive.js";
import { MarkList } from "./mark-list.js";
import type { Mark } from "./marks.js";
import type { StateAccess } from "./state-access.js";
import { applyUndo, type Undo, undoOf } from "./undo.js";
import { unzip, zip } from "../records/zipped.js";

// DynamoDB cannot write a key's state and a topic together. So the state's item also says which records it has taken
// in, and what each of them saw. One that comes again is shown the same, gives the same outputs, and changes nothing.

/** As many as one write may add, so that the item stays within its limit. */
export const MAX_ADDED = 5000;
/** Beyond this the entries move to S3, because every write of the item is billed by its whole size. */
const MAX_INLINE_BYTES = 4000;
const SEGMENTS = { most: 200, afterTrim: 150 };
/** Archiving costs a write, so marks go in groups. */
const LEAST_ARCHIVED = 100;

/** `saw` is for a window or a join, whose record sees a part of the state and not the key's value. */
type Entry = readonly [at: number, version: string, undo: Undo, hadExpired: 0 | 1, saw?: string];

/** As they are stored. A number stands for that many more of the entry before it. */
type Packed = readonly (Entry | number)[];

/** Older entries, in one S3 object. */
type Segment = readonly [name: string, count: number, lastAt: number];

/** The key has taken the record in. What the record saw is kept for a few days. */
export interface Recalled {
  readonly view: View | undefined;
}

export class Journal {
  /** How many entries are not stored yet. */
  added = 0;
  readonly #store: string;
  readonly #access: StateAccess;
  readonly #archive: MarkArchive;
  /** The last of them go with `#entries`, and those before with the segments. */
  readonly #marks: MarkList;
  #entries: Entry[];
  readonly #segments: Segment[];
  /** The key's value after the last entry. */
  #latest: string | undefined;
  #views: View[] | undefined;
  readonly #segmentViews = new Map<string, Promise<View[]>>();

  constructor(item: Item | undefined, store: string, key: string, access: StateAccess) {
    const stored = item?.journal?.B && unzip<{ entries: Packed; segments: Segment[] }>(item.journal.B);
    this.#store = store;
    this.#access = access;
    this.#archive = new MarkArchive(store, key, item?.archived?.S, access);
    this.#marks = new MarkList(item);
    this.#entries = unpack(stored?.entries ?? []);
    this.#segments = stored?.segments ?? [];
    this.#latest = item?.value?.S;
  }

  /** Undefined if the key has not taken the record in. */
  recall(mark: Mark): MaybePromise<Recalled | undefined> {
    const place = this.#marks.placeOf(mark);
    if (place === undefined) {
      return this.#archive
        .near(mark)
        ?.then((marks) => (marks?.has(mark.text) ? this.#follow(marks.get(mark.text)) : undefined));
    }
    const fromEnd = this.#marks.length - place;
    if (fromEnd > this.#entries.length) return this.#follow(this.#pointerTo(place));
    return { view: (this.#views ??= viewsOf(this.#entries, this.#latest)).at(-fromEnd) };
  }

  /** Notes that a record saw `view` and left the value `after`. */
  add(mark: Mark, view: View, after: string | undefined, sawPart = false): void {
    this.#marks.add(mark);
    this.#entries.push(this.#entryFor(view, after, sawPart));
    this.#views?.push(view);
    this.#latest = after;
    this.added++;
  }

  /** Lets go of the value, which format 1 kept a window's state in. The entries so far are read back from it. */
  async dropValue(): Promise<void> {
    if (this.#entries.length > 0) await this.#spill();
    this.#latest = undefined;
  }

  /**
   * The attributes to store. Marks that are too old or too far back are archived, but never those that are not yet saved.
   *
   * @param room for how many marks. With 0, all go that can.
   */
  async toAttributes(room: number, archiveExpiresAt: Item[string] | undefined): Promise<Item> {
    const oldest = Date.now() - JOURNAL_DAYS * 86_400_000;
    const surplus = this.#marks.length - Math.max(this.added, Math.min(room, this.#countFresh(oldest)));
    const leaving = surplus >= LEAST_ARCHIVED || room === 0 || this.#segments.length >= SEGMENTS.most ? surplus : 0;
    const kept = this.#marks.length - leaving;

    const losesView = (this.#entries.at(-kept - 1)?.[0] ?? 0) >= oldest;
    if (losesView || !fitsInline(this.#entries)) await this.#spill();
    const archived = this.#marks
      .oldest(leaving)
      .flatMap(({ text, block }, place): ArchivedMark[] =>
        block === undefined ? [] : [{ text, block, pointer: this.#pointerTo(place) }],
      );
    await this.#archive.add(archived, archiveExpiresAt);

    const entries = this.#entries.slice(Math.max(0, this.#entries.length - kept));
    let uncovered = kept - entries.length;
    const segments = this.#segments.toReversed().filter(([, count]) => (uncovered -= count) + count > 0);
    return {
      ...this.#marks.toAttributes(leaving),
      archived: { S: this.#archive.reach },
      journal: { B: zip({ entries: pack(entries), segments: segments.reverse() }) },
    };
  }

  #entryFor(view: View, after: string | undefined, sawPart: boolean): Entry {
    const last = this.added > 0 ? this.#entries.at(-1) : undefined;
    // Most records of a window give nothing. That is all that there is to tell of them, so they share an entry.
    const isBlank = sawPart && view.value === undefined && this.#latest === undefined && after === undefined;
    if (isBlank && last?.length === 4 && last[2] === null) return last;
    const hadExpired = view.value === undefined && this.#latest !== undefined;
    const entry = [view.at, view.version, undoOf(this.#latest, after), hadExpired ? 1 : 0] as const;
    return sawPart && view.value !== undefined ? [...entry, view.value] : entry;
  }

  /** How many of the latest marks have a view that is worth keeping at hand. */
  #countFresh(oldest: number): number {
    let count = this.#entries.length - 1 - this.#entries.findLastIndex((entry) => entry[0] < oldest);
    if (count < this.#entries.length) return count;
    for (const [, length, lastAt] of this.#segments.slice(-SEGMENTS.afterTrim).reverse()) {
      if (lastAt < oldest) break;
      count += length;
    }
    return Math.min(count, this.#marks.length);
  }

  #pointerTo(place: number): Pointer | undefined {
    let fromEnd = this.#marks.length - place - this.#entries.length;
    for (let at = this.#segments.length - 1; at >= 0 && fromEnd > 0; at--) {
      const [name, count, lastAt] = this.#segments[at] as Segment;
      if (fromEnd <= count) return { segment: `${lastAt} ${name}`, fromEnd };
      fromEnd -= count;
    }
    return undefined;
  }

  #follow(pointer: Pointer | undefined): MaybePromise<Recalled> {
    const [lastAt, name = ""] = pointer?.segment.split(" ") ?? [];
    // The bucket lets old segments expire.
    if (!pointer || Number(lastAt) < Date.now() - JOURNAL_DAYS * 86_400_000) return { view: undefined };
    const views =
      this.#segmentViews.get(name) ??
      this.#access
        .getObject<{ entries: Packed; latest?: string }>("journals", this.#store, name)
        .then(({ entries, latest }) => viewsOf(unpack(entries), latest));
    this.#segmentViews.set(name, views);
    return views.then((all) => ({ view: all.at(-pointer.fromEnd) }));
  }

  async #spill(): Promise<void> {
    const entries = this.#entries;
    const name = await this.#access.putObject("journals", this.#store, {
      entries: pack(entries),
      latest: this.#latest,
    });
    this.#segments.push([name, entries.length, Date.now()]);
    this.#entries = [];
    this.#views = undefined;
  }
}

function viewsOf(entries: readonly Entry[], latest: string | undefined): View[] {
  let value = latest;
  const views = entries.toReversed().map(([at, version, undo, hadExpired, saw]) => {
    value = applyUndo(undo, value);
    return { value: saw ?? (hadExpired ? undefined : value), at, version };
  });
  return views.reverse();
}

function fitsInline(entries: readonly Entry[]): boolean {
  const packed = pack(entries);
  const { length } = JSON.stringify(packed);
  return length <= MAX_INLINE_BYTES / 3 || (length <= 100 * MAX_INLINE_BYTES && zip(packed).length <= MAX_INLINE_BYTES);
}

function pack(entries: readonly Entry[]): Packed {
  const packed: (Entry | number)[] = [];
  for (let start = 0, end = 0; start < entries.length; start = end) {
    while (entries[end] === entries[start]) end++;
    packed.push(entries[start] as Entry);
    if (end - start > 1) packed.push(end - start - 1);
  }
  return packed;
}

function unpack(packed: Packed): Entry[] {
  const entries: Entry[] = [];
  for (const part of packed) {
    if (typeof part !== "number") entries.push(part);
    else for (let count = 0; count < part; count++) entries.push(entries[entries.length - 1] as Entry);
  }
  return entries;
}
