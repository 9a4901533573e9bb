import { appended } from "../../clients/batching.js";
import type { WindowShape } from "../../definition/operator.js";
import { offsetMs } from "../../wrangling/time.js";

const DAY_MS = 86_400_000;

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** The windows that a moment falls in, earliest first. They start at multiples of `every` since 1970. */
export function spansOver(timestamp: number, shape: Exclude<WindowShape, { kind: "session" }>): Span[] {
  if (shape.kind === "fixed") return multiplesOver(timestamp, shape.sizeMs, shape.everyMs);
  const { size, every, timeZone } = shape;
  let day = Math.floor((timestamp + offsetMs(timestamp, timeZone)) / DAY_MS);
  // Where clocks go back over midnight, the hour that is repeated belongs to the day that has begun.
  if (timestamp >= startOfDay(day + 1, timeZone)) day++;
  return multiplesOver(day, size, every).map(({ start, end }) => ({
    start: startOfDay(start, timeZone),
    end: startOfDay(end, timeZone),
  }));
}

function multiplesOver(moment: number, size: number, every: number): Span[] {
  let spans: Span[] = [];
  for (let start = Math.floor(moment / every) * every; start + size > moment; start -= every) {
    spans = appended(spans, { start, end: start + size });
  }
  return spans.length > 1 ? spans.reverse() : spans;
}

const startsOfDays = new Map<string, number>();
const MAX_REMEMBERED_DAYS = 10_000;

/** The first moment of a day, counted from 1970 by the zone's calendar. Clocks may skip midnight, or show it twice. */
function startOfDay(day: number, timeZone: string): number {
  const name = `${timeZone} ${day}`;
  const known = startsOfDays.get(name);
  if (known !== undefined) return known;
  const midnight = day * DAY_MS;
  const byEitherOffset = [-DAY_MS, DAY_MS].map((away) => midnight - offsetMs(midnight + away, timeZone));
  const start = Math.min(...byEitherOffset.filter((time) => time + offsetMs(time, timeZone) >= midnight));
  if (startsOfDays.size >= MAX_REMEMBERED_DAYS) startsOfDays.clear();
  startsOfDays.set(name, start);
  return start;
}
