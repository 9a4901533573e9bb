import type { Item } from "../clients/aws/database.js";
import { type Mark, MARK_LENGTH } from "./marks.js";
import { unzip, zip } from "../records/zipped.js";

/** Marks in a row that are of one block. */
type Run = [block: string | null, count: number];

/** The marks in a key's item, oldest first. A batch asks about few blocks, and only their marks are taken apart. */
export class MarkList {
  #texts: string;
  readonly #runs: Run[];
  readonly #indexed = new Set<Run[0]>();
  readonly #places = new Map<string, number>();

  constructor(item: Item | undefined) {
    this.#texts = Buffer.from(item?.marks?.B ?? []).toString("base64");
    // Format 1 had no blocks.
    this.#runs = item?.blocks?.B ? unzip(item.blocks.B) : this.length > 0 ? [[null, this.length]] : [];
  }

  get length(): number {
    return this.#texts.length / MARK_LENGTH;
  }

  placeOf({ text, block }: Mark): number | undefined {
    if (!this.#indexed.has(block ?? null)) this.#index(block ?? null);
    return this.#places.get(text);
  }

  add({ text, block }: Mark): void {
    this.#places.set(text, this.length);
    this.#texts += text;
    const last = this.#runs.at(-1);
    if (last?.[0] === (block ?? null)) last[1]++;
    else this.#runs.push([block ?? null, 1]);
  }

  oldest(count: number): Mark[] {
    const marks: Mark[] = [];
    for (const [block, length] of count > 0 ? this.#runs : []) {
      const end = Math.min(count, marks.length + length);
      while (marks.length < end) marks.push({ text: this.#textAt(marks.length), block: block ?? undefined });
    }
    return marks;
  }

  /** @param from the place of the first mark to keep. */
  toAttributes(from: number): Item {
    const runs: Run[] = [];
    let end = 0;
    for (const [block, count] of this.#runs) if ((end += count) > from) runs.push([block, Math.min(count, end - from)]);
    return { marks: { B: Buffer.from(this.#texts.slice(from * MARK_LENGTH), "base64") }, blocks: { B: zip(runs) } };
  }

  #index(block: Run[0]): void {
    this.#indexed.add(block);
    let start = 0;
    for (const run of this.#runs) {
      const end = start + run[1];
      if (run[0] === block) for (let place = start; place < end; place++) this.#places.set(this.#textAt(place), place);
      start = end;
    }
  }

  #textAt(place: number): string {
    return this.#texts.slice(place * MARK_LENGTH, (place + 1) * MARK_LENGTH);
  }
}
