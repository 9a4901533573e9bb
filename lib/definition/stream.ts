import {
  afterAggregate,
  aggregating,
  type Aggregator,
  counting,
  reducing,
  WindowedStream,
  type WindowOptions,
} from "./aggregates.js";
import type { Explained, Fitting } from "./compile-errors.js";
import type { Context } from "./context.js";
import { DefinitionError } from "./errors.js";
import type { HeadersInput } from "./headers.js";
import {
  afterTableJoin,
  afterTopicJoin,
  type Joined,
  type JoinKind,
  type TableJoinOptions,
  type TopicJoinOptions,
} from "./joins.js";
import type { MaybePromise } from "./maybe-promise.js";
import { warnOfUnknownOptions } from "./options.js";
import { after, checkCallback, nameAt, type Place } from "./place.js";
import type { StreamRecord } from "./record.js";
import { type CompleteRoutes, Routes } from "./routes.js";
import { type Sink, sinkId, type UnknownSink } from "./sink.js";
import type { StateOptions } from "./store.js";
import type { Table } from "./table.js";
import type { Topic, UnknownTopic } from "./topic.js";
import type { StepKind, StepNode, TreeNode } from "./tree.js";

export type Callback<Key, Value, Result> = (record: StreamRecord<Key, Value>, context: Context) => MaybePromise<Result>;

export interface StepOptions<Key, Value, Result> {
  /**
   * Names the step in dead letters and logs.
   *
   * @default its kind and place, such as `mapValue#2`
   */
  readonly name?: string;
  /** Gives the step's result when the step fails. Throw the error again to let the record be retried. */
  readonly fallback?: (record: StreamRecord<Key, Value>, error: unknown, context: Context) => MaybePromise<Result>;
}

/** What `map` and `flatMap` return. A part that is left out stays as it was. */
export interface Change {
  readonly key?: unknown;
  readonly value?: unknown;
  readonly headers?: HeadersInput;
  readonly timestamp?: number;
}

/** Refuses a field that no record has, as when a value is returned in place of `{ value }`. */
type OnlyRecordFields<C> = {
  readonly [
    Name in Exclude<C extends unknown ? keyof C : never, keyof StreamRecord<never, never>> as string extends Name
      ? never
      : Name
  ]?: "A record has no such field. Put it in the value, or use mapValue.";
};

type KeyAfter<Key, C> = C extends { key: infer Changed } ? Changed : Key;
type ValueAfter<Value, C> = C extends { value: infer Changed } ? Changed : Value;

/** Records on their way through a pipeline. Every step returns a new stream; `to`, `branch` and `drop` end it. */
export class Stream<Key, Value, End> {
  readonly #place: Place<End>;

  constructor(place: Place<End>) {
    this.#place = place;
  }

  /** Keeps the records that pass. The rest count as filtered. */
  filter<Narrow extends Value>(
    test: (record: StreamRecord<Key, Value>, context: Context) => record is StreamRecord<Key, Narrow>,
    options?: StepOptions<Key, Value, boolean>,
  ): Stream<Key, Narrow, End>;
  filter(test: Callback<Key, Value, boolean>, options?: StepOptions<Key, Value, boolean>): Stream<Key, Value, End>;
  filter(test: Callback<Key, Value, boolean>, options?: StepOptions<Key, Value, boolean>): Stream<Key, Value, End> {
    return this.#step("filter", test, options);
  }

  /** Runs a side effect. It runs again if the record is retried or redelivered. */
  peek(effect: Callback<Key, Value, unknown>, options?: StepOptions<Key, Value, unknown>): Stream<Key, Value, End> {
    return this.#step("peek", effect, options);
  }

  /** Replaces the value. */
  mapValue<Next>(
    toValue: Callback<Key, Value, Next>,
    options?: StepOptions<Key, Value, NoInfer<Next>>,
  ): Stream<Key, Next, End> {
    return this.#step("mapValue", toValue, options);
  }

  /** The new key decides the partition and the row. Order is still that of the key the record came with. */
  mapKey<Next>(
    toKey: Callback<Key, Value, Next>,
    options?: StepOptions<Key, Value, NoInfer<Next>>,
  ): Stream<Next, Value, End> {
    return this.#step("mapKey", toKey, options);
  }

  /** Replaces the headers. To change only some, return `headers.with(…)` or `headers.without(…)`. */
  mapHeaders(
    toHeaders: Callback<Key, Value, HeadersInput>,
    options?: StepOptions<Key, Value, HeadersInput>,
  ): Stream<Key, Value, End> {
    return this.#step("mapHeaders", toHeaders, options);
  }

  /** Sets the record's time, in milliseconds since 1970. Which of two rows is newer still goes by the original time. */
  mapTimestamp(
    toTimestamp: Callback<Key, Value, number>,
    options?: StepOptions<Key, Value, number>,
  ): Stream<Key, Value, End> {
    return this.#step("mapTimestamp", toTimestamp, options);
  }

  /** Changes any of the key, value, headers and timestamp at once. */
  map<C extends Change>(
    change: Callback<Key, Value, C & NoInfer<OnlyRecordFields<C>>>,
    options?: StepOptions<Key, Value, NoInfer<C>>,
  ): Stream<KeyAfter<Key, C>, ValueAfter<Value, C>, End> {
    return this.#step("map", change, options);
  }

  /** Makes one record of each value. Their ids derive from their places, so return them in a fixed order. */
  flatMapValue<Next>(
    toValues: Callback<Key, Value, Iterable<Next> & object>,
    options?: StepOptions<Key, Value, Iterable<NoInfer<Next>>>,
  ): Stream<Key, Next, End> {
    return this.#step("flatMapValue", toValues, options);
  }

  /** Makes one record of each change. Their ids derive from their places, so return them in a fixed order. */
  flatMap<C extends Change>(
    toChanges: Callback<Key, Value, Iterable<C & NoInfer<OnlyRecordFields<C>>>>,
    options?: StepOptions<Key, Value, Iterable<NoInfer<C>>>,
  ): Stream<KeyAfter<Key, C>, ValueAfter<Value, C>, End> {
    return this.#step("flatMap", toChanges, options);
  }

  /**
   * Gives each record its key's count so far. To group by something else, call `mapKey` first.
   *
   * @param name names the state. Change it, and the counts start afresh.
   */
  count(name: string, options?: StateOptions): Stream<Key, number, End> {
    return new Stream(afterAggregate(this.#place, name, counting, options));
  }

  /** Gives each record its key's values so far, combined. */
  reduce(name: string, reduce: (total: Value, value: Value) => Value, options?: StateOptions): Stream<Key, Value, End> {
    return new Stream(afterAggregate(this.#place, name, reducing(reduce, name, this.#place), options));
  }

  /** Gives each record its key's total so far. */
  aggregate<Total>(
    name: string,
    aggregator: Aggregator<Key, Value, Total>,
    options?: StateOptions,
  ): Stream<Key, Total, End> {
    return new Stream(afterAggregate(this.#place, name, aggregating(aggregator, name, this.#place), options));
  }

  /** Groups each key's records into tumbling, hopping or session windows, by their timestamps. */
  window(options: WindowOptions<Key, Value>): WindowedStream<Key, Value, End> {
    return new WindowedStream(this.#place, options);
  }

  /** Pairs each record with its row of a table, as the table is at that moment. */
  joinTable<Row, Kind extends "inner" | "left" = "inner">(
    table: Table<Row, never>,
    options?: TableJoinOptions<Key, Value, Kind>,
  ): Stream<Key, Joined<Value, Row, Kind>, End> {
    return new Stream(afterTableJoin(this.#place, table, options as never));
  }

  /** Pairs records with those of another topic, which the pipeline then reads too, whichever side comes first. */
  join<OtherKey, Other, Kind extends JoinKind = "inner">(
    other: Topic<OtherKey, Other, never, never>,
    options: TopicJoinOptions<Key, Value, OtherKey, Other, Kind>,
  ): Stream<Key, Joined<Value, Other, Kind>, End> {
    return new Stream(afterTopicJoin(this.#place, other, options as never));
  }

  /** Delivers each record to all of the sinks. A sink that fails is retried alone. */
  to<Given extends readonly [UnknownSink, ...UnknownSink[]]>(
    ...sinks: Fitting<Given, Sink<Key, Value>, Key, Value>
  ): End {
    return this.#end({ kind: "to", sinks: this.#checkSinks(sinks as readonly UnknownSink[], "to") });
  }

  /** Delivers each record to the one topic, of those declared, that `choose` returns or names. */
  toOneOf<const Given extends readonly UnknownTopic[]>(
    topics: Fitting<Given, Topic<unknown, unknown, Key, Value>, Key, Value>,
    choose: Callback<Key, Value, Topic<unknown, unknown, Key, Value> | string>,
  ): End {
    const name = nameAt(this.#place, "toOneOf");
    const sinks = this.#checkSinks(topics as readonly UnknownTopic[], name);
    return this.#end({ kind: "toOneOf", name, sinks, choose: checkCallback(choose, name, this.#place) });
  }

  /** Sends each record down the first route that matches. */
  branch(
    build: (
      routes: Routes<Key, Value>,
    ) => Explained<
      CompleteRoutes,
      "This branch has no otherwise. Return routes that end with one, such as .otherwise((stream) => stream.drop())."
    >,
  ): End {
    const routes = build(new Routes(this.#place));
    if (routes?.kind !== "routes, ended by otherwise") {
      throw new DefinitionError(
        `A branch of pipeline "${this.#place.pipeline}" has no otherwise. ` +
          `Return routes that end with one, such as .otherwise((stream) => stream.drop()).`,
      );
    }
    return this.#end(routes.root);
  }

  /** Ends the stream on purpose. Its records count as filtered. */
  drop(): End {
    return this.#end({ kind: "to", sinks: [] });
  }

  #step<NextKey, NextValue>(
    kind: StepKind,
    callback: Callback<Key, Value, unknown>,
    options: StepOptions<Key, Value, unknown> = {},
  ): Stream<NextKey, NextValue, End> {
    const name = options.name ?? nameAt(this.#place, kind);
    const run = checkCallback(callback, name, this.#place);
    warnOfUnknownOptions(options, { name: true, fallback: true }, `${name} in pipeline "${this.#place.pipeline}"`);
    const fallback = options.fallback as StepNode["fallback"];
    if (fallback !== undefined) checkCallback(fallback, `the fallback of ${name}`, this.#place);
    return new Stream(after(this.#place, (next) => ({ kind, name, run, fallback, next })));
  }

  #end(node: TreeNode): End {
    return this.#place.finish(Object.freeze(node));
  }

  #checkSinks<S extends UnknownSink>(sinks: readonly S[], call: string): readonly S[] {
    const where = `In pipeline "${this.#place.pipeline}", ${call}`;
    if (sinks.length === 0) throw new DefinitionError(`${where} has no sink. Name one, or end with drop().`);
    const seen = new Set<string>();
    for (const sink of sinks) {
      if (!["topic", "table", "endpoint", "sink", "archive"].includes(sink?.kind)) {
        throw new DefinitionError(`${where} is given something that is not a topic, table, endpoint, sink or archive.`);
      }
      if (seen.has(sinkId(sink))) throw new DefinitionError(`${where} names ${sink.kind} "${sink.name}" twice.`);
      seen.add(sinkId(sink));
    }
    return Object.freeze([...sinks]);
  }
}
