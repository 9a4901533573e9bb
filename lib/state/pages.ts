import { chunk, inParallel } from "../clients/batching.js";
import type { Entry } from "./operators/rule.js";
import type { StateAccess } from "./state-access.js";

// A key's entries are in its item while they are few. The rest are in pages, which are objects that the item lists. A
// page is replaced and never changed, so the one conditional write of the item still changes all or nothing.

const INLINE_BYTES = { most: 24_000, afterSpill: 4000 };
const PAGE_BYTES = 256_000;

export interface Page {
  readonly name: string;
  readonly bytes: number;
  /** The least `from` and the greatest `endsAt` of its entries. */
  readonly from: number;
  readonly endsAt: number;
  /** The least `endsAt` of those that are pending. */
  readonly firstPending?: number | undefined;
}

export interface StoredEntries {
  readonly inline: readonly Entry[];
  readonly pages: readonly Page[];
}

/** One key's entries, of which only those that are needed are read. */
export class PagedEntries {
  /** Those of the item, and of the pages that have been read. */
  readonly loaded: Set<Entry>;
  /** The pages that have not. */
  unread: readonly Page[];
  readonly #store: string;
  readonly #access: StateAccess;
  readonly #read = new Map<Page, readonly Entry[]>();
  readonly #spent: Page[] = [];
  #written: Page[] = [];

  constructor({ inline, pages }: StoredEntries, store: string, access: StateAccess) {
    this.loaded = new Set(inline);
    this.unread = pages;
    this.#store = store;
    this.#access = access;
  }

  async load(isWanted: (page: Page) => boolean): Promise<void> {
    const wanted = this.unread.filter(isWanted);
    this.unread = this.unread.filter((page) => !wanted.includes(page));
    const read = await inParallel(wanted, ({ name }) =>
      this.#access.getObject<{ entries: Entry[] }>("state", this.#store, name),
    );
    for (const [at, { entries }] of read.entries()) {
      this.#read.set(wanted[at] as Page, entries);
      for (const entry of entries) this.loaded.add(entry);
    }
  }

  replace(before: readonly Entry[], after: readonly Entry[]): void {
    const kept = after.length > 1 ? new Set(after) : undefined;
    for (const entry of before) if (kept ? !kept.has(entry) : entry !== after[0]) this.loaded.delete(entry);
    for (const entry of after) this.loaded.add(entry);
  }

  /** Lets go of what has ended by then and owes no result. Returns the greatest `endsAt` of that. */
  drop(upTo: number): number {
    const ended = [...this.loaded].filter(({ endsAt, isPending }) => endsAt <= upTo && !isPending);
    for (const entry of ended) this.loaded.delete(entry);
    const isSpent = ({ endsAt, firstPending }: Page): boolean => endsAt <= upTo && firstPending === undefined;
    const spent = this.unread.filter(isSpent);
    this.#spent.push(...spent);
    this.unread = this.unread.filter((page) => !isSpent(page));
    return [...ended, ...spent].reduce((last, { endsAt }) => Math.max(last, endsAt), -Infinity);
  }

  /** Writes the pages that are needed, and returns what the item is to hold. */
  async store(): Promise<StoredEntries> {
    let loose = this.#loose();
    let inline = loose;
    if (bytesOf(loose) > INLINE_BYTES.most) {
      // Filling up the last page keeps the list short.
      const last = [...this.unread, ...this.#read.keys()].sort((a, b) => a.endsAt - b.endsAt).at(-1);
      if (last && last.bytes < PAGE_BYTES / 2) {
        await this.load((page) => page === last);
        this.#retire(last);
      }
      loose = this.#loose().sort((a, b) => a.endsAt - b.endsAt);
      const [latest = []] = chunk(loose.toReversed(), { bytes: INLINE_BYTES.afterSpill, sizeOf: bytesOf });
      inline = bytesOf(latest) > INLINE_BYTES.most ? [] : latest.reverse();
      const parts = chunk(loose.slice(0, loose.length - inline.length), { bytes: PAGE_BYTES, sizeOf: bytesOf });
      this.#written = await inParallel(parts, (entries) => this.#write(entries));
    }
    return { inline, pages: [...this.unread, ...this.#read.keys(), ...this.#written] };
  }

  /** Deletes the pages that no item lists, now that it is known whether this one's was written. */
  async tidy(isSaved: boolean): Promise<void> {
    await inParallel(isSaved ? this.#spent : this.#written, ({ name }) =>
      this.#access.deleteObject("state", this.#store, name),
    );
  }

  /** The entries that are in no page that can stay as it is. */
  #loose(): Entry[] {
    for (const [page, entries] of this.#read) if (!entries.every((entry) => this.loaded.has(entry))) this.#retire(page);
    const paged = new Set([...this.#read.values()].flat());
    return [...this.loaded].filter((entry) => !paged.has(entry));
  }

  #retire(page: Page): void {
    this.#read.delete(page);
    this.#spent.push(page);
  }

  async #write(entries: readonly Entry[]): Promise<Page> {
    return {
      name: await this.#access.putObject("state", this.#store, { entries }),
      bytes: bytesOf(entries),
      from: entries.reduce((least, { from }) => Math.min(least, from), Infinity),
      endsAt: entries.at(-1)?.endsAt ?? 0,
      firstPending: entries.find(({ isPending }) => isPending)?.endsAt,
    };
  }
}

function bytesOf(entries: Entry | readonly Entry[]): number {
  return Buffer.byteLength(JSON.stringify(entries));
}
