import { HOP, hopsIn } from "./hops.js";
import type { Position, Total, Version } from "./version.js";

/** Producers' clocks differ by less. An earlier offset that is later by more is how a topic looks that was made anew. */
export const CLOCK_MARGIN_MS = 600_000;

/** Says whether the app has a stateful step of that state, or undefined for a store, which is not declared. */
export type IsCurrent = (state: string) => boolean | undefined;

/** Positive if `a` is the newer. In one partition the later offset is, and between partitions the later timestamp. */
export function comparePositions(a: Position, b: Position): number {
  const byTime = Math.max(a.timestamp, 0) - Math.max(b.timestamp, 0);
  if (!inOnePartition(a, b)) return byTime || compareText(a.topic, b.topic) || a.partition - b.partition;
  return Math.abs(byTime) > CLOCK_MARGIN_MS ? byTime : a.offset - b.offset || byTime;
}

function inOnePartition(a: Position, b: Position): boolean {
  return a.partition === b.partition && a.topic === b.topic;
}

/** Positive if a row made of `a` should replace one made of `b`. */
export function compareVersions(a: Version, b: Version, isCurrent: IsCurrent = () => undefined): number {
  const byPath = (): number => compareText(pathRank(a.path), pathRank(b.path));
  if (a.total && b.total) {
    const theirs = new Map(b.total.counts);
    const shared = a.total.counts.find(([state]) => theirs.has(state));
    if (shared) return compareText(shared[1], theirs.get(shared[0]) ?? "") || byPath();
    // State under a new name supersedes that under the old.
    const [mine, other] = [a.total, b.total].map(({ counts }) => counts[0] && isCurrent(counts[0][0]));
    if (mine !== undefined && other !== undefined && mine !== other) return mine ? 1 : -1;
  }
  return (
    comparePositions(placeOf(a), placeOf(b)) ||
    standing(a.total) - standing(b.total) ||
    byPath() ||
    compareText(a.total?.counts[0]?.[1] ?? "", b.total?.counts[0]?.[1] ?? "")
  );
}

export function placeOf({ entry, total }: Version): Position {
  return total?.newest ?? entry;
}

/** What orders the records of one row among themselves: their partition, or the state that they are totals of. */
export function rowLaneOf(version: Version): string {
  const { topic, partition } = placeOf(version);
  return version.total?.counts[0]?.[0] ?? `${topic}:${partition}`;
}

/** What a state's `newest` becomes when it takes in one more record. It never moves back, by time or by offset. */
export function newestOf(newest: Position | undefined, taken: Position): Position {
  const { topic, partition, offset } = !newest || comparePositions(taken, newest) > 0 ? taken : newest;
  return { timestamp: Math.max(taken.timestamp, newest?.timestamp ?? -Infinity), topic, partition, offset };
}

/**
 * Orders what was made of one record, as text. More hops come later, so that what is made of a record is newer than the
 * record itself. Then later elements do. No pipeline's name counts.
 */
export function pathRank(path: string): string {
  const tokens = path
    .replace(/!|\*[\w-]*/g, "")
    .replace(/\.(\d+)/g, (_, index: string) => `.${sortable(Number(index))}`)
    .replace(HOP, (_, route: string, _stamp, twin: string = "") => `-${route}${twin.padStart(3, "0")}`);
  return String(hopsIn(path).length).padStart(3, "0") + tokens;
}

/** A whole number, 0 or more, as text that sorts. */
export function sortable(count: number): string {
  return String(Math.max(count, 0)).padStart(16, "0");
}

/** A total is made of its newest record, and so is newer. One whose count is not known must replace nothing. */
export function standing(total: Total | undefined): number {
  return total === undefined ? 0 : total.counts.length > 0 ? 1 : -1;
}

function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
