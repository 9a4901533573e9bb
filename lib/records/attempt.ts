import { isDeepStrictEqual } from "node:util";
import { type CircuitAddress, RefusedError } from "../definition/errors.js";
import type { RecordHeaders } from "../definition/headers.js";
import type { Pipeline } from "../definition/pipeline.js";
import { type ConsumerRecord, laneOf } from "./consumer-record.js";
import { classify, describeFailure } from "./failure.js";
import type { Failure, Job, Outcome, Output, Progress, Rejection, View } from "./job.js";

/** A failure that a later attempt may get past. */
export interface TransientFailure {
  readonly failure: Failure;
  readonly spendsAttempt: boolean;
  readonly notBefore: number;
  /** Set if an open circuit is all that stood in the way. */
  readonly circuit?: CircuitAddress | undefined;
}

export interface AttemptSpan {
  /** What the record's outputs and calls carry. */
  readonly traceparent: string;
  /** Runs work with this as the active span. */
  within<Result>(work: () => Result): Result;
  end(outcome: Outcome): void;
}

export function withSpan(headers: RecordHeaders, { span }: Attempt): RecordHeaders {
  return span ? headers.with("traceparent", span.traceparent) : headers;
}

/** For each lane of an ordered pipeline that has stopped, the place in the batch of the record that stopped it. */
export type Stops = Map<string, number>;

/** What happens to one record in one run of the engine. */
export class Attempt implements Job {
  readonly source: ConsumerRecord;
  readonly progress: Progress | undefined;
  readonly isEarly: boolean | undefined;
  /** In its batch. */
  readonly place: number;
  /** Absent unless an OpenTelemetry SDK is registered. */
  span: AttemptSpan | undefined;
  /** The last endpoint that failed a call of the record's. */
  failedAt: CircuitAddress | undefined;
  /** Known once the record is decoded. */
  id: string | undefined;
  /** Undefined until the steps have succeeded. */
  deliveries: Delivery[] | undefined;
  /** The keys of state that have taken the record in during this attempt, and are saved. */
  seen: Map<string, View> | undefined;
  /** Set if the deadline came while its steps ran, too soon to say that they hang. */
  isCutOff = false;
  /** Set if state holds an earlier rejection of the record, and its steps now get past it. */
  isForgiven = false;
  /** Its place among the batch's records in the order that state took them in. */
  stateTurn = 0;
  /** True if a window or a join has kept the record, which then counts as delivered even with no output. */
  isAbsorbed = false;
  /** Above 0 if its turn comes no sooner than this, which is no failure. */
  turnAt = 0;
  transient: TransientFailure | undefined;
  rejection: Rejection | undefined;
  readonly #pipeline: Pipeline;
  readonly #stops: Stops;
  #stoppedSinks: Set<string> | undefined;
  #seenBefore: Map<string, View> | undefined;

  constructor({ source, progress, isEarly }: Job, place: number, pipeline: Pipeline, stops: Stops) {
    this.source = source;
    this.progress = progress;
    this.isEarly = isEarly;
    this.place = place;
    this.#pipeline = pipeline;
    this.#stops = stops;
    this.rejection = progress?.rejection;
    if (this.rejection && !progress?.pending?.length) this.deliveries = [];
    if (this.rejection && pipeline.holdsAfterDeadLetter) this.stopLane();
  }

  get number(): number {
    return (this.progress?.attempts ?? 0) + 1;
  }

  get isLastAttempt(): boolean {
    return !this.isEarly && this.number > this.#pipeline.retryDelaysMs.length;
  }

  /** True if an earlier record of the same key has not got through, and this one must wait behind it. */
  get isBehind(): boolean {
    return this.#stops.size > 0 && (this.#stops.get(laneOf(this.source) ?? "") ?? Infinity) < this.place;
  }

  carry(outputs: readonly Output[]): void {
    this.deliveries = outputs.map((output) => new Delivery(output, this));
    // With nothing to send it is finished, and what it saw need not be held until the batch ends.
    if (outputs.length === 0 && !this.rejection) this.seen = undefined;
  }

  /** What it saw of that key of state in an earlier attempt. */
  viewOf(name: string): View | undefined {
    return this.progress?.seen && (this.#seenBefore ??= new Map(this.progress.seen)).get(name);
  }

  saw(name: string, view: View): void {
    if (!this.viewOf(name)) (this.seen ??= new Map()).set(name, view);
  }

  /** Takes back the result of the steps, which rested on state that was not saved. */
  undoSteps(): void {
    this.deliveries = undefined;
    this.rejection = this.progress?.rejection;
  }

  mayUse(sink: string): boolean {
    return !this.isBehind && !this.#stoppedSinks?.has(sink);
  }

  /** Whether, in an ordered pipeline, later records of its key must wait after such a failure. */
  wouldStopLane(error: unknown): boolean {
    return this.#pipeline.holdsAfterDeadLetter || classify(error).kind !== "permanent";
  }

  /** Returns true if the failure is permanent. */
  fail(error: unknown, step: string): boolean {
    const errorClass = classify(error);
    if (errorClass.kind === "permanent") {
      this.rejection ??= { ...describeFailure(error, step, errorClass), reason: errorClass.reason };
      if (this.#pipeline.holdsAfterDeadLetter) this.stopLane(step);
      return true;
    }
    if (errorClass.kind !== "notStarted") {
      const spendsAttempt = errorClass.kind === "transient" && !this.isEarly;
      const earlier = this.transient;
      this.transient = {
        failure: earlier?.spendsAttempt ? earlier.failure : describeFailure(error, step, errorClass),
        spendsAttempt: spendsAttempt || earlier?.spendsAttempt === true,
        notBefore: Math.max(Date.now() + errorClass.retryAfterMs, earlier?.notBefore ?? 0),
        circuit:
          error instanceof RefusedError && (!earlier || isDeepStrictEqual(earlier.circuit, error.by))
            ? error.by
            : undefined,
      };
    } else if (errorClass.retryAfterMs > 0) {
      this.turnAt = Math.max(this.turnAt, Math.ceil(Date.now() + errorClass.retryAfterMs));
    }
    this.stopLane(step);
    return false;
  }

  /** In an ordered pipeline, keeps later records of the key, and this one's later outputs to `sink`, from overtaking. */
  stopLane(sink?: string): void {
    const lane = this.#pipeline.ordered ? laneOf(this.source) : undefined;
    if (lane === undefined) return;
    this.#stops.set(lane, Math.min(this.place, this.#stops.get(lane) ?? Infinity));
    if (sink !== undefined) (this.#stoppedSinks ??= new Set()).add(sink);
  }
}

/** An output on its way to a sink. Unless the sink reports on it, it stays pending and is sent again later. */
export class Delivery {
  readonly output: Output;
  readonly attempt: Attempt;
  state: "pending" | "delivered" | "rejected" = "pending";

  constructor(output: Output, attempt: Attempt) {
    this.output = output;
    this.attempt = attempt;
  }

  /** False once sending it would overtake something of its key that failed. Check it just before sending. */
  get mayGo(): boolean {
    return this.attempt.mayUse(this.output.sink);
  }

  delivered(): void {
    this.state = "delivered";
  }

  failed(error: unknown): void {
    if (this.attempt.fail(error, this.output.sink)) this.state = "rejected";
  }
}
