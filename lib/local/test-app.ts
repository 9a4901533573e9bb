import { type App, findNamed } from "../definition/app.js";
import type { Archive } from "../definition/archive.js";
import { type Duration, toMilliseconds } from "../definition/duration.js";
import type { UnknownEndpoint } from "../definition/endpoint.js";
import { type HeadersInput, RecordHeaders } from "../definition/headers.js";
import type { SinkRecord, OwnSink } from "../definition/own-sink.js";
import type { FileSource, Source } from "../definition/source.js";
import type { Table } from "../definition/table.js";
import type { Topic, UnknownTopic } from "../definition/topic.js";
import { stringifyJson } from "../formats/json-text.js";
import { encodeKey } from "../formats/keys.js";
import { EXIT_VISIBILITY_SECONDS } from "../runtime/queue-plan.js";
import type { ArchivedRecord } from "../sinks/archive-sink.js";
import { redriveAll } from "./console-redrive.js";
import type { EndpointCall } from "./fakes.js";
import {
  archivesOf,
  countsOf,
  type DeadRecord,
  type RawRecord,
  readArchived,
  readDeadLetters,
  readRawTopic,
  readTable,
  readTopic,
  type SourceCounts,
  sourceCountsOf,
  type WrittenRecord,
} from "./inspect.js";
import type { Counts } from "./ledger.js";
import { seedTable } from "./seed.js";
import { type RunOptions, Simulation } from "./simulation.js";

export interface TestRecord<Key, Value> {
  readonly key?: Key | null;
  /** Null sends a tombstone. */
  readonly value: Value | null;
  readonly headers?: HeadersInput;
  /** @default now, by the simulated clock */
  readonly timestamp?: number;
}

type OneOrMany<Item> = Item | readonly Item[];
type Raw = string | Uint8Array;

/** Starts the app on embedded services, with the real handlers. Close it when the test ends. */
export async function testApp(app: App, options: RunOptions = {}): Promise<TestApp> {
  return new TestApp(await Simulation.start(() => app, { ...options, keptCalls: Infinity, keepsWrites: true }));
}

/** A running app under a test's control. Topics and tables are given as their definitions or by name. */
export class TestApp implements AsyncDisposable {
  /** @internal */
  readonly simulation: Simulation;

  /** @internal */
  constructor(simulation: Simulation) {
    this.simulation = simulation;
  }

  /** Where each pipeline's records are now. */
  get counts(): Record<string, Counts> {
    return countsOf(this.simulation);
  }

  /** The same for each source, with the error of its last run. */
  get sources(): Record<string, SourceCounts> {
    return sourceCountsOf(this.simulation);
  }

  /** The sums of what the steps have given to `context.metric`. */
  get metrics(): Record<string, number> {
    return Object.fromEntries(this.simulation.journal.own);
  }

  /** How many faults `chaos` has injected. */
  get faults(): number {
    return this.simulation.chaos?.faults ?? 0;
  }

  /** Writes records in the topic's format, unchecked by its schema, and runs all that is due. */
  async send<Key, Value>(
    topic: Topic<unknown, unknown, Key, Value> | string,
    records: OneOrMany<TestRecord<NoInfer<Key>, NoInfer<Value>>>,
  ): Promise<void> {
    const target = this.#topic(topic);
    const { environment } = this.simulation;
    const site = { topic: target.name, part: "value", environment } as const;
    const encoded: TestRecord<Raw, Raw>[] = [];
    for (const { key, value, ...rest } of [records].flat() as TestRecord<unknown, unknown>[]) {
      encoded.push({
        ...rest,
        key: await encodeKey(target, key, environment),
        value: value === null ? null : await target.value.encode(value as never, site, true),
      });
    }
    await this.sendRaw(target, encoded);
  }

  /** Writes bytes or text as they are, and runs all that is due. */
  async sendRaw(topic: UnknownTopic | string, records: OneOrMany<TestRecord<Raw, Raw>>): Promise<void> {
    const { name } = this.#topic(topic);
    for (const { key = null, value, headers = RecordHeaders.none, timestamp = Date.now() } of [records].flat()) {
      this.simulation.feed(name, {
        key: key === null ? null : Buffer.from(key),
        value: value === null ? null : Buffer.from(value),
        headers: RecordHeaders.from(headers).entries,
        timestamp,
      });
    }
    await this.simulation.settle();
  }

  /** Fills a table that the app looks things up in. Any record that a pipeline writes is newer than these rows. */
  async seed<Value>(
    table: Table<unknown, Value> | string,
    rows: Readonly<Record<string, NoInfer<Value>>>,
  ): Promise<void> {
    const target = findNamed(this.simulation.app.tables, "table", nameOf(table));
    const texts = Object.entries(rows).map(([key, value]) => ({ key, json: stringifyJson(value) }));
    await seedTable(this.simulation, target, texts);
  }

  /** Runs a source now, and then all that is due. */
  poll(source: Source | string): Promise<void> {
    return this.simulation.runSource(nameOf(source));
  }

  /** Puts a file in the bucket of a `files` source, has it read, and runs all that is due. */
  async upload(source: FileSource | string, name: string, content: Raw): Promise<void> {
    const inboxes = this.simulation.pipelines.flatMap(({ services: { aws, config } }) =>
      config.feeder?.inbox ? { name: config.pipeline, aws, ...config.feeder.inbox } : [],
    );
    const { aws, bucket, prefix } = findNamed(inboxes, "source of files", nameOf(source));
    await aws.objects.put(bucket, prefix + name, Buffer.from(content), "application/octet-stream");
    await this.poll(source);
  }

  /** Moves the clock, and runs everything as it falls due, sources too. */
  advance(duration: Duration): Promise<void> {
    return this.simulation.advance(toMilliseconds(duration, "The time to advance"));
  }

  /** Moves the clock until nothing is waiting. A source that has not yet run is run once. Under `chaos`, the faults stop along the way. */
  drain(): Promise<void> {
    return this.simulation.drain();
  }

  /** Does what "Redrive to source queue" in the console does, for one pipeline or all, and runs all that is due. */
  async redrive(pipeline?: string): Promise<void> {
    const { app, pipelines } = this.simulation;
    const chosen = pipeline === undefined ? app.pipelines : [findNamed(app.pipelines, "pipeline", pipeline)];
    await this.simulation.settle();
    // As on AWS, a dead letter takes this long to reach its queue.
    await this.simulation.advance(EXIT_VISIBILITY_SECONDS * 1000);
    const redriven = pipelines.filter(({ pipeline }) => chosen.includes(pipeline));
    await redriveAll(redriven, this.simulation);
  }

  /** Everything on the topic, decoded, in the order written. */
  async topic<Key, Value>(topic: Topic<Key, Value, never, never> | string): Promise<WrittenRecord<Key, Value>[]> {
    return (await readTopic(this.simulation, this.#topic(topic))) as WrittenRecord<Key, Value>[];
  }

  /** Everything on the topic as the bytes that another program would read, with no format or schema in between. */
  topicRaw(topic: UnknownTopic | string): Promise<RawRecord[]> {
    return Promise.resolve(readRawTopic(this.simulation, this.#topic(topic)));
  }

  /** The table's rows, in the order of their keys. */
  async table<Value>(table: Table<Value, never> | string): Promise<{ key: string; value: Value }[]> {
    const rows = await readTable(this.simulation, findNamed(this.simulation.app.tables, "table", nameOf(table)));
    return rows as { key: string; value: Value }[];
  }

  /** Every line of the archive, object by object. */
  archive(archive: Archive | string): Promise<ArchivedRecord[]> {
    return readArchived(this.simulation, findNamed(archivesOf(this.simulation), "archive", nameOf(archive)));
  }

  /** Every request to the endpoint, faked or real, in the order sent. `Body` is taken on trust. */
  calls<Body = unknown>(endpoint: UnknownEndpoint | string): EndpointCall<Body>[] {
    return this.simulation.endpoints.callsTo(nameOf(endpoint)) as EndpointCall<Body>[];
  }

  /** For each write to a sink of your own, faked or real, the records that it delivered. */
  writes<Key, Value>(sink: OwnSink<Key, Value> | string): SinkRecord<Key, Value>[][] {
    return this.simulation.endpoints.writesTo(nameOf(sink)) as SinkRecord<Key, Value>[][];
  }

  /** The dead letters that have not been redriven. */
  deadLetters(): Promise<DeadRecord[]> {
    return readDeadLetters(this.simulation);
  }

  /** Stops the services, and gives back the clock and the AWS environment. */
  close(): Promise<void> {
    return this.simulation.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #topic(topic: UnknownTopic | string): UnknownTopic {
    return findNamed(this.simulation.app.topics, "topic", nameOf(topic));
  }
}

function nameOf(part: { readonly name: string } | string): string {
  return typeof part === "string" ? part : part.name;
}
