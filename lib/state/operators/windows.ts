import { appended, groupBy, only } from "../../clients/batching.js";
import type { Window } from "../../definition/aggregates.js";
import type { WindowOperator } from "../../definition/operator.js";
import { sortable } from "../../records/order.js";
import { MADE_BY_STATE, STATE_TOPIC, type Total } from "../../records/version.js";
import { toTypedJson } from "../typed-json.js";
import { addToTotals, type Entry, type Input, type Limits, type Result, type Rule } from "./rule.js";
import { type Span, spansOver } from "./spans.js";

interface OpenWindow extends Entry {
  readonly end: number;
  /** As `toTypedJson` gives it. */
  readonly value: string;
  /** The key's count of changes when this one last changed. */
  readonly changes: number;
  readonly revision?: number | undefined;
}

/** A window that a record falls in, and the entries that it takes the place of. */
interface Target extends Span {
  readonly replaces: readonly OpenWindow[];
}

/** @param labels name the key's state in the versions of results: of this shape, and of one from before a deploy. */
export function windowRule(
  { shape, fold, graceMs, emits, amends }: WindowOperator,
  labels: Record<"own" | "former", () => string>,
): Rule<OpenWindow> {
  const gapMs = shape.kind === "session" ? shape.gapMs : 0;
  const endsAt = (end: number): number => (shape.kind === "session" ? end + gapMs + 1 : end);
  const isSession = (window: OpenWindow): boolean => window.endsAt > window.end;

  const matters = (window: OpenWindow, { record: { timestamp } }: Input): boolean =>
    shape.kind === "session"
      ? isSession(window) && window.from - gapMs <= timestamp && timestamp <= window.end + gapMs
      : !isSession(window) && window.from <= timestamp && timestamp < window.end;

  // A window of another size, from before a deploy, is the target of nothing. It closes as it is.
  const targetsOf = (open: readonly OpenWindow[], input: Input): Target[] => {
    const { timestamp } = input.record;
    const unsorted = only(open, (window) => matters(window, input));
    const near = unsorted.length > 1 ? unsorted.toSorted((a, b) => a.from - b.from) : unsorted;
    if (shape.kind === "session") {
      const start = Math.min(timestamp, ...near.map(({ from }) => from));
      return [{ start, end: Math.max(timestamp, ...near.map(({ end }) => end)), replaces: near }];
    }
    // Where a zone has skipped a day, two spans share a start.
    const byStart = near.length > 1 ? groupBy(near, ({ from }) => from) : undefined;
    return spansOver(timestamp, shape).map(({ start, end }) => {
      const open = (byStart ? byStart.get(start) : near)?.findLast(
        (window) => window.from === start && window.end === end,
      );
      return { start, end, replaces: open ? [open] : [] };
    });
  };

  const isOwn = (window: OpenWindow): boolean =>
    shape.kind === "session"
      ? isSession(window)
      : spansOver(window.from, shape).some(({ start, end }) => start === window.from && end === window.endsAt);

  /** A session that has had its time takes no record, and neither may another that would overlap it. */
  const meetsRipeSession = (
    windows: readonly OpenWindow[],
    input: Input,
    upTo: number,
    lastDropped = -Infinity,
  ): boolean =>
    shape.kind === "session" &&
    (input.record.timestamp < lastDropped || windows.some((window) => window.endsAt <= upTo && matters(window, input)));

  /** In a row, a later window wins, and of one window the later change. */
  const totalOf = (window: OpenWindow): Total => {
    const { end, endsAt, changes, revision = 0 } = window;
    // The elements of one record are one change, and may each amend the window.
    const count = `${sortable(end)}-${sortable(changes)}-${sortable(revision).slice(-6)}`;
    return {
      newest: { timestamp: endsAt + graceMs, topic: STATE_TOPIC, partition: 0, offset: 0 },
      counts: changes > 0 ? [[labels[isOwn(window) ? "own" : "former"](), count]] : [],
    };
  };

  const resultOf = (window: OpenWindow): Result => {
    const total = totalOf(window);
    return {
      label: `${window.from}-${window.end}${window.revision ? `#${window.revision}` : ""}`,
      value: textOf(window),
      timestamp: isSession(window) ? window.end : window.end - 1,
      version: { entry: total.newest, path: MADE_BY_STATE, total },
    };
  };

  const updateOf = (window: OpenWindow, { record, version }: Input): Result => ({
    value: textOf(window),
    timestamp: record.timestamp,
    version: { ...version, total: totalOf(window) },
  });

  const give = (window: OpenWindow, input: Input): Result =>
    emits === "updates" ? updateOf(window, input) : resultOf(window);

  const change = ({ start, end, replaces }: Target, input: Input, { closed }: Limits, changes: number): OpenWindow => {
    const totals = replaces.map(({ value }) => value);
    let isGiven = false;
    let revision: number | undefined;
    for (const window of replaces) {
      const wasGiven = window.endsAt <= closed || (emits === "final" && !window.isPending);
      isGiven ||= wasGiven;
      if (wasGiven || window.revision) revision = Math.max(revision ?? 0, (window.revision ?? 0) + 1);
    }
    const isPending = emits === "final" && endsAt(end) > closed && !isGiven;
    const value = addToTotals(fold, totals, input);
    return { from: start, end, endsAt: endsAt(end), isPending, value, changes, revision };
  };

  return {
    reachMs: gapMs,
    leadMs: gapMs + 1,
    lastEndAt: (time) =>
      shape.kind === "fixed" ? Math.floor((time - shape.sizeMs) / shape.everyMs) * shape.everyMs + shape.sizeMs : time,
    matters,
    resultOf,
    add(windows, input, limits, changes) {
      const lateUpTo = amends ? limits.dropped : Math.max(limits.ripe, limits.closed);
      const open = only(windows, (window) => window.endsAt > lateUpTo);
      const targets = only(targetsOf(open, input), ({ end }) => endsAt(end) > lateUpTo);
      if (targets.length === 0 || meetsRipeSession(windows, input, lateUpTo, limits.lastDropped)) return undefined;
      let entries = untouched(windows, targets);
      const results: Result[] = [];
      const retractions: Result[] = [];
      for (const target of targets) {
        const changed = change(target, input, limits, changes);
        entries = appended(entries, changed);
        if (changed.isPending) continue;
        results.push(give(changed, input));
        for (const window of target.replaces.filter(({ from, end }) => from !== changed.from || end !== changed.end)) {
          const result = give({ ...window, changes }, input);
          retractions.push({ ...result, label: result.label && `${result.label}#merged`, retracts: true });
        }
      }
      return { entries, results: retractions.length > 0 ? [...results, ...retractions] : results };
    },
    fromFormat1: ({ start, end, value }: Window<unknown>) => ({
      from: start,
      end,
      endsAt: endsAt(end),
      isPending: emits === "final",
      value: toTypedJson(value),
      changes: 1,
    }),
  };
}

function untouched(windows: readonly OpenWindow[], targets: readonly Target[]): OpenWindow[] {
  if (targets.length === 1 && targets[0]?.replaces.length === windows.length) return [];
  const replaced = new Set(targets.flatMap(({ replaces }) => replaces));
  return windows.filter((window) => !replaced.has(window));
}

function textOf({ from, end, value, revision }: OpenWindow): string {
  return `{"start":${from},"end":${end},"value":${value}${revision ? `,"revision":${revision}` : ""}}`;
}
