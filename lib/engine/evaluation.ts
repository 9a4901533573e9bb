import { appended } from "../clients/batching.js";
import { NotStartedError, TooLargeError } from "../definition/errors.js";
import { andThen, inTurn, isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Side } from "../definition/operator.js";
import type { UnknownRecord } from "../definition/record.js";
import type { BranchNode, ChoiceNode, StatefulNode, StepNode, TreeNode } from "../definition/tree.js";
import { sourceOf } from "../formats/source.js";
import { type Attempt, withSpan } from "../records/attempt.js";
import { isTombstone } from "../records/consumer-record.js";
import type { Envelope } from "../records/envelope.js";
import { formatHop } from "../records/hops.js";
import { identify, identityInFormat1, identityOf } from "../records/identity.js";
import type { Output } from "../records/job.js";
import { extended, type Version } from "../records/version.js";
import type { Batch } from "../runtime/batch.js";
import { originalOf } from "../sinks/original.js";
import { type Visitor, visitorOf } from "../state/marks.js";
import { Transaction } from "../state/transaction.js";
import { rowKey } from "../tables/rows.js";
import { applyResult, type ChangingKind, deriveEnvelope } from "./changes.js";
import { upgradeKey } from "./close-keys.js";
import { decode } from "./decode.js";
import { type Entrance, entranceAfter, entranceOf, type Exit } from "./entrances.js";
import { isFollowUp, readFollowUp } from "./follow-up.js";
import { chosenExit, toOutput } from "./outputs.js";
import { canDelete, originalOfResult } from "./results.js";
import { StepContext } from "./step-context.js";

/** The most records that the `flatMap` steps of a pipeline may make of one. */
const MAX_FAN_OUT = 100_000;

type CallingNode = StepNode | BranchNode | ChoiceNode;

/** An envelope that has reached a stateful step, and waits there for the rest of the batch. */
export interface Arrival {
  readonly node: StatefulNode;
  readonly key: string;
  readonly envelope: Envelope;
  readonly side: Side;
  readonly marked: unknown;
}

/** Where a record's walk goes on after its stateful steps. */
export interface Stage {
  /** The name of the first of those steps. */
  readonly after: string;
  readonly earlier: Evaluation;
  /** Each makes its envelope anew, since the stage may have to run again. */
  readonly starts: readonly { readonly node: TreeNode; readonly envelope: () => Envelope }[];
  /** Set if a step had taken the record in so long ago that its results cannot be told. */
  readonly hasLostResults: boolean;
}

/** What the record was when it entered the pipeline. */
interface Beginning {
  readonly id: string;
  readonly version: Version;
  readonly entrance: Entrance;
}

/** One stage of a record's walk through the tree, which ends at sinks and at stateful steps. It sends nothing. */
export class Evaluation {
  readonly attempt: Attempt;
  /** Those of the earlier stages too. */
  outputs: Output[];
  arrivals: Arrival[] | undefined;
  /** Those of the outputs that delete what a session left. */
  retractions: Set<Output> | undefined;
  /** What is running, to be named if it fails. */
  step = "decode";
  /** Absent unless the stage has used a store. */
  state: Transaction | undefined;
  readonly stage: Stage | undefined;
  readonly #batch: Batch;
  readonly #context: StepContext;
  #beginning: Beginning | undefined;
  #fanOut = 0;

  constructor(attempt: Attempt, batch: Batch, stage: Stage | undefined) {
    this.attempt = attempt;
    this.#batch = batch;
    this.#context = new StepContext(attempt, batch, this);
    this.stage = stage;
    this.outputs = stage ? [...stage.earlier.outputs] : [];
    if (!stage) return;
    this.#beginning = stage.earlier.#beginning;
    this.#fanOut = stage.earlier.#fanOut;
    this.retractions = stage.earlier.retractions && new Set(stage.earlier.retractions);
  }

  get transaction(): Transaction {
    const stage = this.stage ? `${this.stage.after} ` : "";
    return (this.state ??= new Transaction(this.attempt, this.#batch, this.visitor("store"), stage));
  }

  /** For the idempotency keys of the calls that its steps make. */
  get identity(): string {
    const { id, version, entrance } = this.#beginning as Beginning;
    return `${identityOf(id, extended(version, formatHop(entrance.hop)))}\n${this.stage?.after ?? ""}`;
  }

  /** That of the hop which the record is making. */
  get route(): string {
    return (this.#beginning as Beginning).entrance.hop.route;
  }

  visitor(of: "store" | "step"): Visitor {
    const { id, version, entrance } = this.#beginning as Beginning;
    const hop = of === "store" ? entrance.hop : entrance.hopToStep;
    return visitorOf(id, version, hop, of === "store" ? (this.stage?.after ?? "") : "", () => this.#visitorInFormat1());
  }

  #visitorInFormat1(): string {
    const { id, entrance } = this.#beginning as Beginning;
    const { source } = this.attempt;
    const isNamed = isFollowUp(source) || entrance.origin.id !== undefined;
    return [this.#batch.runtime.pipeline.name, source.topic, isNamed ? id : identityInFormat1(source)].join("\n");
  }

  run(): MaybePromise<void> {
    const walking = this.stage
      ? this.#resume(this.stage)
      : isFollowUp(this.attempt.source)
        ? this.#followUp()
        : this.#read();
    return isPromise(walking) ? walking.then(this.#commit.bind(this)) : this.#commit();
  }

  #commit(): MaybePromise<void> {
    return this.state?.commit();
  }

  #resume({ starts }: Stage): MaybePromise<void> {
    return inTurn(starts, ({ node, envelope }) => this.#enter(node, envelope()));
  }

  #read(): MaybePromise<void> {
    const { source, progress, span } = this.attempt;
    const { runtime } = this.#batch;
    const entrance = entranceOf(source.topic, runtime);
    if (isTombstone(source) && !entrance.origin.tombstones) return;
    const identified = identify(source, entrance.hops, progress?.fromFormat1 ?? false);
    this.attempt.id ??= progress?.fromFormat1 ? progress.id : identified.id;
    const traced = span ? { ...identified, headers: withSpan(identified.headers, this.attempt) } : identified;
    const read = decode(source, entrance.origin, runtime.environment, traced);
    return isPromise(read) ? read.then(this.#start.bind(this, entrance)) : this.#start(entrance, read);
  }

  #start(entrance: Entrance, envelope: Envelope): MaybePromise<void> {
    this.#begin(envelope, entrance);
    const { step: join } = entrance;
    if (join?.operator.kind !== "join") return this.#enter(this.#batch.runtime.pipeline.root, envelope);
    this.step = join.name;
    const { otherKey, otherTimestamp } = join.operator;
    const keyed = otherKey ? applyResult("mapKey", envelope, otherKey(envelope.record)) : envelope;
    return this.#arrive(
      join,
      otherTimestamp ? applyResult("mapTimestamp", keyed, otherTimestamp(envelope.record)) : keyed,
      "right",
    );
  }

  #followUp(): MaybePromise<void> {
    const { step, alarmAt, record, version, value } = readFollowUp(this.attempt.source);
    const entrance = entranceAfter(step, this.#batch.runtime);
    const original =
      value === undefined ? undefined : originalOfResult(value, record.topic, this.#batch.runtime.environment);
    const envelope = { record, version, origin: entrance.origin, source: undefined, original };
    this.#begin(envelope, entrance);
    if (alarmAt === undefined) return this.#enter(entrance.step.next, envelope);
    this.step = step;
    return upgradeKey(entrance.step, record, this.#batch);
  }

  #begin({ record: { id }, version }: Envelope, entrance: Entrance): void {
    this.attempt.id = id;
    this.#beginning = { id, version, entrance };
  }

  #enter(node: TreeNode, envelope: Envelope): MaybePromise<void> {
    if (node.kind === "to") return this.#emitToAll(this.#exitsOf(node), envelope);
    if (node.kind === "stateful") return envelope.retracts ? undefined : this.#arrive(node, envelope, "left");
    if (node.kind === "peek" && envelope.retracts) return this.#enter(node.next, envelope);
    this.step = node.name;
    const result = this.#call(node, envelope);
    return isPromise(result) ? this.#leaveLater(node, envelope, result) : this.#leave(node, envelope, result);
  }

  #leaveLater(node: CallingNode, envelope: Envelope, result: PromiseLike<unknown>): PromiseLike<void> {
    return result.then((awaited) => {
      // A step that was abandoned may still come back, and must not start the next.
      this.#batch.deadlines.steps.signal.throwIfAborted();
      return this.#leave(node, envelope, awaited);
    });
  }

  #call(node: CallingNode, { record }: Envelope): MaybePromise<unknown> {
    if (node.kind === "branch") return node.test(record, this.#context);
    if (node.kind === "toOneOf") return node.choose(record, this.#context);
    const { run, fallback } = node;
    return fallback ? this.#callWithFallback(run, fallback, record) : run(record, this.#context);
  }

  #callWithFallback(
    run: StepNode["run"],
    fallback: NonNullable<StepNode["fallback"]>,
    record: UnknownRecord,
  ): MaybePromise<unknown> {
    const recover = (error: unknown): MaybePromise<unknown> => {
      // Running out of time says nothing about the record, so it waits for a real answer.
      if (isOutOfTime(error, this.#batch)) throw error;
      return fallback(record, error, this.#context);
    };
    try {
      const result = run(record, this.#context);
      return isPromise(result) ? result.then(undefined, recover) : result;
    } catch (error) {
      return recover(error);
    }
  }

  #leave(node: CallingNode, envelope: Envelope, result: unknown): MaybePromise<void> {
    switch (node.kind) {
      case "branch":
        return this.#enter(result ? node.matched : node.otherwise, envelope);
      case "toOneOf":
        return this.#emit(envelope, chosenExit(this.#exitsOf(node), result));
      case "filter":
        return result ? this.#enter(node.next, envelope) : undefined;
      case "peek":
        return this.#enter(node.next, envelope);
      case "flatMap":
      case "flatMapValue":
        return this.#fanOutTo(node, node.kind, envelope, result);
      default:
        return this.#enter(node.next, this.#change(node.kind, envelope, result));
    }
  }

  #change(kind: ChangingKind, envelope: Envelope, result: unknown): Envelope {
    const changed = applyResult(kind, envelope, result);
    const replacesValue =
      kind === "mapValue" || kind === "flatMapValue" || changed.record.value !== envelope.record.value;
    return replacesValue && this.state?.hasRead ? { ...changed, followsStore: true } : changed;
  }

  #fanOutTo(node: StepNode, kind: "flatMap" | "flatMapValue", envelope: Envelope, result: unknown): MaybePromise<void> {
    if (typeof result !== "object" || result === null || !(Symbol.iterator in result)) {
      throw new TypeError("The step must return an array or another iterable.");
    }
    const envelopes: Envelope[] = [];
    for (const element of result as Iterable<unknown>) {
      if (++this.#fanOut > MAX_FAN_OUT) {
        throw new TooLargeError(`one record became more than ${MAX_FAN_OUT}. Split it at the producer.`);
      }
      envelopes.push({ ...deriveEnvelope(this.#change(kind, envelope, element), envelopes.length), isElement: true });
    }
    return inTurn(envelopes, (derived) => this.#enter(node.next, derived));
  }

  #arrive(node: StatefulNode, envelope: Envelope, side: Side): MaybePromise<void> {
    this.step = node.name;
    const { key, value } = envelope.record;
    const source = sourceOf(originalOf(envelope, "value", this.#batch.runtime.environment));
    return andThen(source?.restore(value, ["digits"]), (marked) => {
      // It waits for the whole batch, and the text that it was read from need not.
      const kept = envelope.json ? { ...envelope, json: undefined } : envelope;
      const arrival = { node, key: rowKey(key), envelope: kept, side, marked: marked === value ? undefined : marked };
      this.arrivals = appended(this.arrivals, arrival);
    });
  }

  #exitsOf(node: TreeNode): readonly Exit[] {
    return this.#beginning?.entrance.exits.get(node) as Exit[];
  }

  #emitToAll(exits: readonly Exit[], envelope: Envelope): MaybePromise<void> {
    if (exits.length === 1) return this.#emit(envelope, exits[0] as Exit);
    return inTurn(exits, this.#emit.bind(this, envelope));
  }

  #emit(envelope: Envelope, exit: Exit): MaybePromise<void> {
    if (envelope.retracts && !canDelete(exit.sink)) return;
    this.step = exit.id;
    const output = toOutput(exit, envelope, envelope.followsStore ? this.state?.total : undefined, this.#batch);
    return isPromise(output) ? output.then(this.#add.bind(this, envelope)) : this.#add(envelope, output);
  }

  #add(envelope: Envelope, output: Output): void {
    this.outputs = appended(this.outputs, output);
    if (envelope.retracts) (this.retractions ??= new Set()).add(output);
  }
}

function isOutOfTime(error: unknown, batch: Batch): boolean {
  return error instanceof NotStartedError || batch.deadlines.steps.passed;
}
