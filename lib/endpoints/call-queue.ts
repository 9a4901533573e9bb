import type { EndpointRules } from "../definition/endpoint-rules.js";
import { NotStartedError, RefusedError } from "../definition/errors.js";
import type { Attempt } from "../records/attempt.js";
import type { Batch } from "../runtime/batch.js";
import type { Deadline } from "../runtime/deadline.js";
import { Breaker, type Pass } from "./breaker.js";
import { Bulkhead, type Load } from "./bulkhead.js";
import type { CallResult } from "./circuit.js";
import { type Delay, Pacer } from "./pacer.js";
import { backOffMs, slowDownError, windowLeftMs } from "./postponing.js";
import { SharedState } from "./shared-state.js";
import type { StandIn } from "./stand-ins.js";
import { describeTarget, type Target } from "./target.js";

/** The first look is early, since instances that start together do not see each other at first. */
const SYNC_MS = { first: 250, usual: 1000 };

/** The function's time ran out while the call waited for its turn, or soon after it got one. */
export class OutOfTimeError extends NotStartedError {
  override name = "OutOfTimeError";
}

export interface Turn extends Pass {
  readonly startedAt: number;
  readonly paceEpoch: number;
}

interface Waiter {
  readonly attempt: Attempt;
  readonly deadline: Deadline;
  readonly resolve: (turn: Turn) => void;
  readonly reject: (error: unknown) => void;
}

/** The line in which one batch's calls to one target wait for the breaker, the bulkhead and the pacer. */
export class CallQueue implements Load {
  readonly shared: SharedState;
  readonly pacer: Pacer;
  inFlight = 0;
  readonly #batch: Batch;
  readonly #standIn: Pick<StandIn, "skipTo"> | undefined;
  readonly #callsPerInstance: number;
  readonly #breaker: Breaker;
  readonly #bulkhead: Bulkhead | undefined;
  /** When each deadline comes by the wall clock, which is what turns are booked by. */
  readonly #endsAt = new Map<Deadline, number>();
  /** The records whose steps have had a turn. */
  readonly #midway = new Set<Attempt>();
  #leader: Attempt | undefined;
  #line: Waiter[] = [];
  #hasHadTurn = false;
  #slowestMs = 0;
  #syncs = 0;
  #syncedAt = -Infinity;
  #bookedAt = -Infinity;
  #syncing: Promise<void> | undefined;
  #next: { readonly at: number; readonly cancel: () => void } | undefined;
  #alarm: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;
  #postponed = 0;
  #onIdle: (() => void) | undefined;
  #closed = false;

  constructor(target: Target, rules: EndpointRules, batch: Batch, standIn: Pick<StandIn, "skipTo"> | undefined) {
    this.#callsPerInstance = rules.callsPerInstance;
    this.#standIn = standIn;
    this.shared = new SharedState(target, batch.runtime);
    this.pacer = new Pacer(this.shared, rules.rate);
    this.#batch = batch;
    this.#breaker = new Breaker(this.shared, rules, batch);
    this.#bulkhead = rules.maxConcurrent === undefined ? undefined : new Bulkhead(this.shared, rules.maxConcurrent);
  }

  get waiting(): number {
    return this.#line.length;
  }

  /** Waits for a turn, which must be ended with `leave`. */
  enter(attempt: Attempt, deadline: Deadline): Promise<Turn> {
    if (this.#closed || deadline.passed) return Promise.reject(new OutOfTimeError());
    if (!this.#endsAt.has(deadline)) {
      this.#endsAt.set(deadline, Date.now() + deadline.remainingMs);
      deadline.signal.addEventListener("abort", () => this.#giveUp(deadline));
    }
    if (attempt.progress) this.#breaker.hasRetries = true;
    return new Promise((resolve, reject) => {
      // Steps that run out of time start over, so those that have begun go first. Otherwise none might ever finish.
      this.#line[this.#midway.has(attempt) ? "unshift" : "push"]({ attempt, deadline, resolve, reject });
      this.#advance();
    });
  }

  leave({ epoch, probe, startedAt }: Turn, kind: CallResult["kind"], retryAfterMs?: number): void {
    if (kind === "answered") this.#slowestMs = Math.max(this.#slowestMs, performance.now() - startedAt);
    this.#breaker.note({ kind, epoch, probe, retryAfterMs, at: Date.now() });
    if (--this.inFlight === 0) this.#onIdle?.();
    this.#advance();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.turnAway(new OutOfTimeError());
    // A step that failed may have left a call behind, which still counts against the limit.
    if (this.inFlight > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    this.#onIdle = undefined;
    await this.#syncing;
    this.#next?.cancel();
    clearTimeout(this.#alarm?.timer);
    try {
      await this.#breaker.sync(0);
      await this.pacer.shareWarnings();
    } finally {
      // A lease that is left behind keeps others waiting until it expires, so it is worth a second try.
      await this.#bulkhead?.release().catch(() => this.#bulkhead?.release());
    }
  }

  #advance(): void {
    const needsSync = this.#syncs === 0 || this.#admit() || this.#breaker.hasNews || this.#pacerNeedsSync();
    const isBusy = this.inFlight + this.waiting > 0;
    if (this.#syncing || (this.#closed && !isBusy) || !(isBusy || this.#breaker.hasNews || this.#bulkhead?.holdsLease))
      return;
    const usualMs = this.#bulkhead && this.#syncs === 1 ? SYNC_MS.first : SYNC_MS.usual;
    this.#syncAt(this.#syncedAt + (needsSync ? 0 : Math.min(usualMs, this.#bulkhead?.pollMs(this) ?? Infinity)));
  }

  /** Starts or refuses all the calls that it can. Returns true if the rest wait for a sync. */
  #admit(): boolean {
    const now = Date.now();
    const allowed = this.#allowed(now);
    while (this.waiting > 0) {
      const stance = this.#breaker.stance(this.inFlight, now);
      if (stance === "refuse") this.turnAway(this.#breaker.refusal(this.waiting, now));
      else if (stance === "sync" || stance === "wait") return stance === "sync";
      else if (this.inFlight >= allowed) return allowed === 0 && this.shared.isAlone;
      else if (this.pacer.readyAt(now) > now) return (this.#awaitPace(now), false);
      else this.#start(stance === "probe" ? this.#takeProbe() : this.#line.shift());
    }
    return false;
  }

  #allowed(now: number): number {
    return Math.min(this.#bulkhead?.allowed(now) ?? this.#callsPerInstance, this.pacer.allowed(now));
  }

  /** The calls that only the pacer keeps back, and the time by which they must begin. */
  #demand(now: number): { calls: number; latest: number } {
    const [first] = this.#line;
    const stance = first && this.#breaker.stance(this.inFlight, now);
    if (!first || (stance !== "pass" && stance !== "probe")) return { calls: 0, latest: now };
    const calls = Math.min(stance === "probe" ? 1 : this.waiting, this.#allowed(now) - this.inFlight);
    return { calls, latest: (this.#endsAt.get(first.deadline) ?? now) - this.#slowestMs };
  }

  #pacerNeedsSync(): boolean {
    const now = Date.now();
    const { calls, latest } = this.#demand(now);
    return this.pacer.hasNews || this.pacer.needsTurns(calls, now, latest);
  }

  /** Sends away the calls whose turn is far off, and sets an alarm for the rest. */
  #awaitPace(now: number): void {
    const { latest } = this.#demand(now);
    const delay = this.pacer.delay(now);
    const isTooLate = delay !== undefined && now + delay.ms > latest;
    if (delay?.isLong || isTooLate) {
      const isOver = isTooLate && (this.#hasHadTurn || now >= latest);
      this.#line = this.#line.filter((waiter) => {
        const error =
          (delay.isLong || !isOver ? this.#postponement(waiter, delay, isTooLate) : undefined) ??
          (isOver ? this.#outOfTime(waiter) : undefined);
        if (error) waiter.reject(error);
        return !error;
      });
    }
    const at = isTooLate ? latest : this.pacer.readyAt(now);
    if (this.waiting === 0 || at === Infinity || at === this.#alarm?.at) return;
    clearTimeout(this.#alarm?.timer);
    const ring = (): void => {
      this.#alarm = undefined;
      this.#standIn?.skipTo(at);
      this.#advance();
    };
    this.#alarm = { at, timer: setTimeout(ring, this.#standIn ? 0 : Math.ceil(at - now)) };
  }

  /** Undefined if the call had better stay in line. */
  #postponement({ attempt }: Waiter, delay: Delay, isTooLate: boolean): Error | undefined {
    const leftMs = windowLeftMs(attempt, this.#batch.runtime.pipeline);
    const notCalled = `${describeTarget(this.shared.target)} was not called`;
    // They come back one by one, as turns come free.
    const turnMs = delay.ms + this.#postponed++ * delay.intervalMs;
    if (delay.isPause && (isTooLate || delay.ms < leftMs || delay.isFruitless)) {
      const wantedMs = Math.max(turnMs, delay.isFruitless ? backOffMs(attempt) : 0);
      return slowDownError(`${notCalled}: it has asked for a pause.`, { askedMs: delay.ms, wantedMs }, leftMs);
    }
    // Steps that have begun would start over, and a pause must still end at the retry window.
    if (this.#midway.has(attempt) || delay.isPause) return undefined;
    return new NotStartedError(`${notCalled}: its rate limit is used up.`, { retryAfterMs: turnMs });
  }

  /** Where calls are paced, only the record that led them has shown that its own take too long. The rest just queued. */
  #outOfTime({ attempt }: Waiter): Error {
    return this.pacer.isPacing && attempt !== this.#leader ? new NotStartedError() : new OutOfTimeError();
  }

  #start(waiter: Waiter | undefined): void {
    // A call that is cut short may have taken effect, so one that is unlikely to finish is not begun.
    if (!waiter || waiter.deadline.remainingMs <= this.#slowestMs) return waiter?.reject(this.#outOfTime(waiter));
    this.inFlight++;
    const { attempt, deadline } = waiter;
    if (deadline === this.#batch.deadlines.steps) this.#midway.add(attempt);
    if (!this.#hasHadTurn && Number(this.#endsAt.get(deadline)) - Date.now() > deadline.totalMs / 2)
      this.#leader = attempt;
    this.#hasHadTurn = true;
    const { epoch, probe } = this.#breaker.admit();
    waiter.resolve({ epoch, probe, paceEpoch: this.pacer.admit(), startedAt: performance.now() });
  }

  /** The probe goes to a record that has failed least, so that one which always fails cannot keep the circuit open. */
  #takeProbe(): Waiter | undefined {
    const fewest = this.#line.reduce((least, { attempt }) => Math.min(least, attempt.number), Infinity);
    const places = this.#line.flatMap(({ attempt }, place) => (attempt.number === fewest ? place : []));
    return this.#line.splice(places[Math.floor(Math.random() * places.length)] ?? 0, 1)[0];
  }

  #syncAt(at: number): void {
    if (this.#next && this.#next.at <= at) return;
    this.#next?.cancel();
    const run = (): void => {
      this.#next = undefined;
      this.#syncing = this.#sync();
    };
    const inMs = at - performance.now();
    // Even a sync that is due waits for the event loop to turn, so that it sees all the calls made with this one.
    const [timer, immediate] = inMs > 0 ? [setTimeout(run, inMs)] : [undefined, setImmediate(run)];
    this.#next = { at, cancel: () => (timer ? clearTimeout(timer) : clearImmediate(immediate)) };
  }

  async #sync(): Promise<void> {
    try {
      // A booking brings back the state, which spares a read before the next.
      if (this.#bulkhead || performance.now() - this.#bookedAt > SYNC_MS.first) await this.shared.refresh();
      await this.#breaker.sync(this.waiting);
      await this.pacer.shareWarnings();
      // Calls that an open circuit turns away need no lease.
      this.#admit();
      await this.#bulkhead?.sync(this);
      const { calls, latest } = this.#demand(Date.now());
      if (await this.pacer.book(calls, latest)) this.#bookedAt = performance.now();
      this.#syncs++;
    } catch (error) {
      this.turnAway(error);
    }
    this.#syncedAt = performance.now();
    this.#syncing = undefined;
    this.#advance();
  }

  /** A batch that made progress goes on at once. One that never got a turn is refused, which its retry window bounds. */
  #giveUp(deadline: Deadline): void {
    const isStarved = this.#bulkhead !== undefined && this.#syncs > 1 && !this.#hasHadTurn && !this.#alarm;
    const refusal =
      isStarved &&
      new RefusedError(`${describeTarget(this.shared.target)} was not called: others used all of its maxConcurrent.`);
    for (const waiter of this.#line)
      if (waiter.deadline === deadline) waiter.reject(refusal || this.#outOfTime(waiter));
    this.#line = this.#line.filter((waiter) => waiter.deadline !== deadline);
  }

  /** Fails the calls that have not begun. */
  turnAway(error: unknown): void {
    for (const { reject } of this.#line.splice(0)) reject(error);
  }
}
