import { createHash } from "node:crypto";
import { type Item, numberAttribute, type Page } from "../clients/aws/database.js";
import { groupBy, inParallel } from "../clients/batching.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import { FORMAT_VERSION } from "../records/stored-format.js";
import { statePrefix } from "../runtime/layout.js";
import type { Services } from "../runtime/runtime.js";
import {
  type BacklogItem,
  blockName,
  type Bundle,
  bundleName,
  dueAtOf,
  fromItem,
  holdOfItem,
  type NewBundle,
  partitionOf,
} from "./backlog-items.js";
import { jobBytes, pack } from "./packing.js";

const FIRST_PAGE = 100;
/** DynamoDB gives one partition key 1,000 writes a second, so Kafka partitions are spread over several. */
const SHARDS = 16;

/** The records that wait, in order, behind the held keys of one pipeline. */
export class Backlog {
  readonly #services: Services;
  readonly #table: string;

  constructor(services: Services) {
    this.#services = services;
    this.#table = services.config.stateTable;
  }

  /** Those of the holds that have items. While a partition has few, that takes one read for all its keys. */
  async findHeld(holds: Iterable<string>): Promise<Set<string>> {
    const held = new Set<string>();
    const unsure: string[] = [];
    const partitions = groupBy(new Set(holds), partitionOf);
    await inParallel(partitions, async ([partition, wanted]) => {
      const { items, next } = await this.#query(partition, FIRST_PAGE, "sk");
      const seen = new Set(items.map(holdOfItem));
      for (const hold of wanted) {
        if (seen.has(hold)) held.add(hold);
        else if (next && hold > (next.sk?.S ?? "")) unsure.push(hold);
      }
    });
    await inParallel(unsure, async (hold) => {
      if ((await this.#query(hold, 1, "sk")).items.length > 0) held.add(hold);
    });
    return held;
  }

  /** A key's first items. */
  async front(hold: string, limit: number): Promise<BacklogItem[]> {
    return (await this.#query(hold, limit)).items.map(fromItem);
  }

  /** Each held key's items, in order. */
  async *survey({ withRecords = false } = {}): AsyncGenerator<BacklogItem[]> {
    for (let shard = 0; shard < SHARDS; shard++) {
      const items = withRecords ? this.#items(this.#shard(shard)) : this.#outlines(this.#shard(shard));
      let ofKey: BacklogItem[] = [];
      for await (const item of items) {
        if (ofKey[0] && ofKey[0].hold !== holdOfItem(item)) {
          yield ofKey;
          ofKey = [];
        }
        ofKey.push(fromItem(item));
      }
      if (ofKey.length > 0) yield ofKey;
    }
  }

  /** The first bundle of those partitions that passes the test, without its records. */
  async findFirst(
    topic: string,
    partitions: readonly number[],
    test: (bundle: Bundle) => boolean,
  ): Promise<Bundle | undefined> {
    const shards = new Set(partitions.map((partition) => this.#key(`${topic}#${partition}`).pk.S));
    const found = await inParallel(shards, async (S) => {
      for await (const stored of this.#outlines({ S }, `${topic}#`)) {
        const item = fromItem(stored);
        if (item.kind === "bundle" && partitions.includes(item.partition) && test(item)) return item;
      }
    });
    return found.find((bundle) => bundle !== undefined);
  }

  /** Keeps other invocations off the key until the bundle is rewritten or removed, or the time has passed. */
  async claim({ name, claims, dueAt }: Bundle, until: number): Promise<boolean> {
    const claimed = await this.#services.aws.database.update({
      TableName: this.#table,
      Key: this.#key(name),
      UpdateExpression: "SET claimedUntil = :until, claims = :next",
      ConditionExpression: "claims = :claims AND dueAt = :dueAt AND claimedUntil <= :now",
      ExpressionAttributeValues: {
        ":until": numberAttribute(until),
        ":now": numberAttribute(Date.now()),
        ":dueAt": numberAttribute(dueAt),
        ":claims": numberAttribute(claims),
        ":next": numberAttribute(claims + 1),
      },
    });
    return claimed !== undefined;
  }

  /** Takes back a claim whose invocation lived to fail, which is nothing to hold against its records. */
  async unclaim({ name, claims }: Bundle): Promise<void> {
    await this.#services.aws.database.update({
      TableName: this.#table,
      Key: this.#key(name),
      UpdateExpression: "SET claims = :before, claimedUntil = :now",
      ConditionExpression: "claims = :claims",
      ExpressionAttributeValues: {
        ":before": numberAttribute(claims),
        ":claims": numberAttribute(claims + 1),
        ":now": numberAttribute(Date.now()),
      },
    });
  }

  async putBundles(bundles: Iterable<NewBundle>): Promise<void> {
    const items = await inParallel(bundles, async ({ hold, jobs, claims }): Promise<Item> => {
      const records = await pack(jobs, "held", this.#services);
      return {
        ...this.#item(bundleName({ hold, jobs }), jobs[0].progress.waitingSince),
        dueAt: numberAttribute(dueAtOf({ hold, jobs })),
        count: numberAttribute(jobs.length),
        bytes: numberAttribute(jobs.reduce((bytes, job) => bytes + jobBytes(job), 0)),
        claims: numberAttribute(claims),
        claimedUntil: numberAttribute(0),
        ...("inline" in records
          ? { inline: { B: Buffer.from(records.inline, "base64") } }
          : { object: { S: records.object } }),
      };
    });
    await this.#putDistinct(items);
  }

  putBlocks(sources: readonly ConsumerRecord[]): Promise<void> {
    return this.#putDistinct(sources.map((source) => this.#item(blockName(source), Date.now())));
  }

  remove(names: readonly string[]): Promise<void> {
    const keys = [...new Set(names)].map((name) => this.#key(name));
    return this.#services.aws.database.deleteMany(this.#table, keys);
  }

  #putDistinct(items: readonly Item[]): Promise<void> {
    const distinct = new Map(items.map((item) => [item.sk?.S, item]));
    return this.#services.aws.database.putMany(this.#table, [...distinct.values()]);
  }

  #items(pk: { S: string }): AsyncGenerator<Item> {
    return this.#services.aws.database.query({
      TableName: this.#table,
      KeyConditionExpression: "pk = :pk",
      ExpressionAttributeValues: { ":pk": pk },
    });
  }

  #outlines(pk: { S: string }, prefix?: string): AsyncGenerator<Item> {
    return this.#services.aws.database.query({
      TableName: this.#table,
      KeyConditionExpression: prefix ? "pk = :pk AND begins_with(sk, :prefix)" : "pk = :pk",
      ProjectionExpression: "sk, #format, since, dueAt, #count, claimedUntil",
      ExpressionAttributeNames: { "#format": "format", "#count": "count" },
      ExpressionAttributeValues: { ":pk": pk, ...(prefix && { ":prefix": { S: prefix } }) },
      Limit: prefix ? FIRST_PAGE : undefined,
    });
  }

  #query(prefix: string, limit: number, projection?: string): Promise<Page> {
    return this.#services.aws.database.queryPage({
      TableName: this.#table,
      KeyConditionExpression: "pk = :pk AND begins_with(sk, :prefix)",
      ExpressionAttributeValues: { ":pk": this.#key(prefix).pk, ":prefix": { S: prefix } },
      ProjectionExpression: projection,
      Limit: limit,
    });
  }

  #key(name: string): { pk: { S: string }; sk: { S: string } } {
    const [topic = "", partition] = name.split("#", 2);
    const shard = (createHash("sha256").update(topic).digest().readUInt8() + Number(partition)) % SHARDS;
    return { pk: this.#shard(shard), sk: { S: name } };
  }

  #shard(shard: number): { S: string } {
    return { S: `${statePrefix("pipeline", this.#services.config.pipeline)}held#${shard}` };
  }

  #item(name: string, since: number): Item {
    return { ...this.#key(name), format: numberAttribute(FORMAT_VERSION), since: numberAttribute(since) };
  }
}
