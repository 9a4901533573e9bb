import { appended } from "../clients/batching.js";
import type { JoinOperator, WindowOperator } from "../definition/operator.js";
import type { UnknownRecord } from "../definition/record.js";
import { feedsWindows } from "../definition/topology.js";
import type { StatefulNode } from "../definition/tree.js";
import { parseJson } from "../formats/json-text.js";
import { once } from "../formats/lazy.js";
import type { View } from "../records/job.js";
import { type Completeness, type Horizon, standardOf } from "./completeness.js";
import * as keyTime from "./key-time.js";
import { type KeyTime, NEVER, NO_TIME } from "./key-time.js";
import type { Mark } from "./marks.js";
import { joinRule } from "./operators/join.js";
import {
  type Entry,
  type Folded,
  type Input,
  isBlank,
  type KeyState,
  type Limits,
  type Result,
  type Rule,
} from "./operators/rule.js";
import { windowRule } from "./operators/windows.js";
import { PagedEntries, type StoredEntries } from "./pages.js";
import type { StateAccess } from "./state-access.js";
import { checkStateSize, type StateItem } from "./state-item.js";
import { type Timer, Timers } from "./timers.js";
import { formatTally, stateLabel, stateNameOf, tallyOf } from "./totals.js";
import { fromTypedJson, toTypedJson } from "./typed-json.js";

/** Event time wavers against the clock, so an earlier timer is set only for a real gain. */
const TIMER_SLACK_MS = 1000;
const PAGES_PER_CLOSING = 8;

/** The key as its results carry it, and where its last record was read. */
export type Subject = Pick<UnknownRecord, "key" | "topic" | "partition" | "offset">;

interface State {
  time: KeyTime;
  closed: number;
  dropped: number;
  lastDropped?: number;
  /** A `Subject`, as `toTypedJson` gives it. */
  subject: string;
  timer?: Timer | undefined;
}

type Stored = State & StoredEntries;

/** What a record saw. */
interface Seen {
  readonly entries: readonly Entry[];
  readonly limits: Limits;
}

interface InFormat1 {
  readonly time: number;
  readonly asOf: number;
  readonly open: readonly never[];
}

const EMPTY: Stored = { inline: [], pages: [], time: NO_TIME, closed: NEVER, dropped: NEVER, subject: "{}" };

/** One key of a window or a join: its entries, its event time, and how far it has closed. What has closed never opens. */
export class Timeline implements KeyState {
  readonly #node: StatefulNode;
  readonly #operator: WindowOperator | JoinOperator;
  readonly #rule: Rule<Entry>;
  readonly #item: StateItem;
  readonly #access: StateAccess;
  readonly #entries: PagedEntries;
  readonly #askedAt: number;
  readonly #completeUpTo: number;
  readonly #horizon: Horizon | undefined;
  readonly #state: State;
  #unwrittenSubject: Subject | undefined;
  /** What the last record that gave nothing was told. There is no more to tell of such records, so they share it. */
  #blank: { folded: Folded; view: View } | undefined;
  #isFromFormat1 = false;

  constructor(node: StatefulNode, item: StateItem, completeness: Completeness, access: StateAccess) {
    const operator = node.operator as WindowOperator | JoinOperator;
    const labels = {
      own: once(() => stateLabel("step", stateNameOf(node), item.key)),
      former: once(() => stateLabel("step", node.name, item.key)),
    };
    this.#node = node;
    this.#operator = operator;
    this.#rule = operator.kind === "join" ? joinRule(operator) : windowRule(operator, labels);
    this.#item = item;
    this.#access = access;
    this.#askedAt = completeness.askedAt;
    this.#completeUpTo = completeness[standardOf(node)]?.upTo ?? NEVER;
    this.#horizon = completeness[standardOf(node)]?.horizons[node.name];
    const { inline, pages, ...state } = item.timeline ? (JSON.parse(item.timeline.text) as Stored) : this.#upgrade();
    this.#state = state;
    this.#entries = new PagedEntries({ inline, pages }, node.name, access);
    this.#closeUpTo(this.#endRipeAt(keyTime.timeOfRecordsAt(state.time, this.#completeUpTo)));
  }

  get subject(): Subject {
    return fromTypedJson(this.#state.subject) as Subject;
  }

  set subject({ key, topic, partition, offset }: Subject) {
    this.#state.subject = toTypedJson({ key, topic, partition, offset });
    this.#unwrittenSubject = undefined;
  }

  async prepare(inputs: readonly Input[]): Promise<void> {
    if (this.#isFromFormat1) await this.#item.dropValue();
    const { reachMs } = this.#rule;
    await this.#entries.load(({ from, endsAt }) =>
      inputs.some(({ record: { timestamp } }) => from <= timestamp + reachMs && timestamp < endsAt),
    );
  }

  take(inputs: readonly [Input, ...Input[]], mark: Mark): { folded: Folded; view: View | undefined } {
    const { time, closed, dropped, lastDropped } = this.#state;
    const { version, record } = inputs[0];
    const seen = {
      entries: this.#near(inputs),
      limits: { ripe: keyTime.ripeBefore(time, version), closed, dropped, lastDropped },
    };
    const at = Date.now();
    const tally = this.#item.tallyWith(version.entry, at);
    const { entries, folded } = this.#add(seen, inputs, tally.changes);
    if (folded.every((results) => !results)) return { folded, view: undefined };

    // Writing a key can fail its record, but not if it is text. Then only the last record's need be written.
    if (typeof record.key !== "string") this.subject = record;
    else this.#unwrittenSubject = record;
    this.#entries.replace(seen.entries, entries);
    const now = Math.max(at, this.#askedAt + 1);
    inputs.forEach(({ record: { timestamp }, version }, place) => {
      if (!folded[place]) return;
      const ripe = this.#rule.lastEndAt(timestamp - this.#operator.graceMs);
      this.#state.time = keyTime.afterRecord(this.#state.time, timestamp, version, ripe, now);
    });
    const gaveNothing = isBlank(folded);
    const taken =
      gaveNothing && this.#blank?.folded.length === folded.length
        ? this.#blank
        : { folded, view: { value: gaveNothing ? undefined : JSON.stringify(seen), at, version: formatTally(tally) } };
    if (gaveNothing) this.#blank = taken;
    this.#item.applyToTimeline(mark, taken.view, tally);
    return taken;
  }

  repeat(inputs: readonly Input[], view: View): Folded {
    const { changes } = tallyOf(view);
    const isFromFormat1 = changes <= 1;
    if (view.value === undefined && !isFromFormat1) return inputs.map(() => []);
    if (!isFromFormat1) return this.#add(JSON.parse(view.value ?? "") as Seen, inputs, changes).folded;
    const { inline } = this.#fromFormat1(view.value) ?? EMPTY;
    return this.#add({ entries: inline, limits: { ripe: NEVER, closed: NEVER, dropped: NEVER } }, inputs, changes)
      .folded;
  }

  repeatUnseen(inputs: readonly Input[]): Folded | undefined {
    const givesNothing = this.#operator.kind === "window" && this.#operator.emits === "final";
    return givesNothing ? inputs.map(() => []) : undefined;
  }

  /**
   * Closes what was ripe when the input was last complete. Save that before the results are sent, so that sending
   * them again gives the same. Then call `settle` with `upTo`.
   */
  async close(): Promise<{ results: Result[]; upTo: number }> {
    const ripe = Math.max(this.#endRipeAt(keyTime.timeAt(this.#state.time, this.#completeUpTo)), this.#state.closed);
    const firsts = this.#entries.unread.flatMap(({ firstPending }) => firstPending ?? []).sort((a, b) => a - b);
    const limit = Math.min(ripe, firsts[PAGES_PER_CLOSING] ?? Infinity);
    const due = await this.#pendingUpTo(limit);
    // Silence closes no more than it must, so a window that no record has opened yet can still be.
    for (const end of [due.at(-1)?.endsAt ?? NEVER, ...this.#cleanUps(this.#entries.unread)])
      if (end <= ripe) this.#closeUpTo(end);
    return { results: due.map((entry) => this.#rule.resultOf(entry)), upTo: Math.min(limit, this.#state.closed) };
  }

  /** Notes that the results up to there have been stored, and that the timer has done its work. */
  async settle(upTo: number, { id }: Timer): Promise<void> {
    const sent = await this.#pendingUpTo(upTo);
    this.#entries.replace(
      sent,
      sent.map((entry) => ({ ...entry, isPending: false })),
    );
    if (this.#state.timer?.id === id) this.#state.timer = undefined;
  }

  async save(): Promise<boolean> {
    if (this.#unwrittenSubject) this.subject = this.#unwrittenSubject;
    const { closed, time } = this.#state;
    const dropped = standardOf(this.#node) === "read" ? this.#state.dropped : closed;
    const lastDropped = Math.max(this.#entries.drop(dropped), this.#state.lastDropped ?? NEVER);
    const entries = await this.#entries.store();
    Object.assign(this.#state, { dropped, lastDropped, time: keyTime.renewEarlier(time, this.#completeUpTo) });
    const timer = await this.#timerFor(entries);
    const text = JSON.stringify({ ...this.#state, ...entries, timer } satisfies Stored);
    checkStateSize(text, this.#node.store);
    // A window's item stays for good, since nothing else would know that it has closed.
    this.#item.timeline = { text, mayExpire: this.#operator.kind === "join" && !timer };
    const isSaved = await this.#item.save();
    await this.#entries.tidy(isSaved);
    return isSaved;
  }

  #near(inputs: readonly Input[]): Entry[] {
    let near: Entry[] | undefined;
    for (const entry of this.#entries.loaded) if (this.#matters(entry, inputs)) near = appended(near, entry);
    return near ?? [];
  }

  #matters(entry: Entry, inputs: readonly Input[]): boolean {
    for (const input of inputs) if (this.#rule.matters(entry, input)) return true;
    return false;
  }

  #add(
    { entries, limits }: Seen,
    inputs: readonly Input[],
    changes: number,
  ): { entries: readonly Entry[]; folded: Folded } {
    const folded = inputs.map((input) => {
      const added = this.#rule.add(entries, input, limits, changes);
      entries = added?.entries ?? entries;
      return added?.results;
    });
    return { entries, folded };
  }

  /** The `endsAt` up to which entries are ripe at that event time, short of those that results before it could still reach. */
  #endRipeAt(time: number): number {
    return Math.max(NEVER, Math.min(time - this.#operator.graceMs, this.#horizon?.earliest ?? Infinity));
  }

  #closeUpTo(end: number): void {
    if (end > this.#state.closed) this.#state.closed = end;
  }

  async #pendingUpTo(end: number): Promise<Entry[]> {
    await this.#entries.load(({ firstPending = Infinity }) => firstPending <= end);
    const pending = [...this.#entries.loaded].filter(({ isPending, endsAt }) => isPending && endsAt <= end);
    return pending.sort((a, b) => a.endsAt - b.endsAt);
  }

  /** A join's item may expire, so its pages must be deleted first. */
  #cleanUps(pages: StoredEntries["pages"]): number[] {
    return this.#operator.kind === "join" ? pages.map(({ endsAt }) => endsAt) : [];
  }

  async #timerFor({ inline, pages }: StoredEntries): Promise<Timer | undefined> {
    const { timer, time, closed } = this.#state;
    const owed = Math.min(
      ...inline.map(({ isPending, endsAt }) => (isPending ? endsAt : Infinity)),
      ...pages.map(({ firstPending = Infinity }) => firstPending),
    );
    const next = Math.min(owed, ...this.#cleanUps(pages));
    if (next === Infinity) return undefined;

    const ripeAt = next <= closed ? this.#completeUpTo : keyTime.momentOf(time, next + this.#operator.graceMs);
    const horizon = next > closed && next > (this.#horizon?.earliest ?? Infinity) ? this.#horizon : undefined;
    const dueAt = horizon ? Math.max(ripeAt, horizon.dueAt, this.#completeUpTo + 1) : Math.max(ripeAt, 0);
    const { runtime } = this.#access;
    const earliest =
      owed < Infinity && feedsWindows(this.#node.next, runtime.app) ? owed - this.#rule.leadMs : undefined;
    const isSoonEnough =
      timer && timer.dueAt <= Math.max(dueAt + (dueAt > time.asOf ? TIMER_SLACK_MS : 0), this.#completeUpTo);
    if (isSoonEnough && (timer.earliest ?? Infinity) <= (earliest ?? Infinity)) return timer;
    return new Timers(this.#node.name, runtime).set(this.#item.key, dueAt, earliest);
  }

  #upgrade(): Stored {
    const upgraded = this.#fromFormat1(this.#item.valueOfFormat1);
    this.#isFromFormat1 = upgraded !== undefined;
    return upgraded ?? EMPTY;
  }

  #fromFormat1(text: string | undefined): Stored | undefined {
    const { time, asOf, open } = (text === undefined ? {} : (parseJson(text) ?? {})) as Partial<InFormat1>;
    if (time === undefined || asOf === undefined || !open) return undefined;
    const closed = time - this.#operator.graceMs;
    const inline = open.map((entry) => this.#rule.fromFormat1(entry));
    return { ...EMPTY, inline, time: { ...NO_TIME, time, asOf }, closed, dropped: closed };
  }
}
