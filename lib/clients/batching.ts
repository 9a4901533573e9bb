import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";

/** Below the 50 sockets that an SDK client keeps, so that no request times out while it queues for one. */
const PARALLEL_CALLS = 32;
const RESENDS = 7;

export interface ChunkLimits<Item> {
  readonly count?: number;
  readonly bytes?: number;
  readonly sizeOf?: (item: Item) => number;
}

/** Consecutive runs of items within the limits. An item that passes `bytes` by itself gets a run of its own. */
export function chunk<Item>(
  items: readonly Item[],
  { count = Infinity, bytes = Infinity, sizeOf }: ChunkLimits<Item>,
): Item[][] {
  const chunks: Item[][] = [];
  let current: Item[] = [];
  let used = 0;
  for (const item of items) {
    const size = sizeOf?.(item) ?? 0;
    if (chunks.length === 0 || current.length >= count || used + size > bytes) {
      chunks.push((current = []));
      used = 0;
    }
    current.push(item);
    used += size;
  }
  return chunks;
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** For lists that are made for each record, and mostly have one item. A push would give an empty one room for 17. */
export function appended<Item>(items: Item[] | undefined, item: Item): Item[] {
  return items?.length ? (items.push(item), items) : [item];
}

/** A `filter` that makes no copy if all items pass. */
export function only<Item>(items: readonly Item[], test: (item: Item) => boolean): readonly Item[] {
  return items.every(test) ? items : items.filter(test);
}

export function inParallel<Item, Result>(
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  return pMap(items, work, { concurrency: PARALLEL_CALLS });
}

/** Batch calls can succeed in part. This resends what `send` reports as left over, and returns what still is. */
export async function resendLeftovers<Item>(
  items: readonly Item[],
  send: (items: readonly Item[]) => Promise<readonly Item[]>,
): Promise<readonly Item[]> {
  let left = await send(items);
  // Throttling lets a few through each time, so only tries that gain nothing count against the limit.
  for (let fruitless = 0; left.length > 0 && fruitless < RESENDS;) {
    await sleep(Math.random() * 25 * 2 ** fruitless);
    const before = left.length;
    left = await send(left);
    fruitless = left.length < before ? 0 : fruitless + 1;
  }
  return left;
}
