import type {
  AttributeValue,
  DeleteItemInput,
  PutItemInput,
  QueryInput,
  ScanInput,
  UpdateItemInput,
  WriteRequest,
} from "@aws-sdk/client-dynamodb";
import { chunk, inParallel, resendLeftovers } from "../batching.js";
import { type AwsAccess, AwsService, isAwsError } from "./aws-service.js";
import type * as DynamoDb from "./sdk/dynamodb.js";
import { Sha256 } from "./sha256.js";

export type { AttributeValue };
export type Item = Record<string, AttributeValue>;

export const MAX_ITEM_BYTES = 400 * 1024;

/** The SDK's own decoder first checks each binary attribute with a pattern, which takes longer than decoding it. */
const CLIENT_OPTIONS = { sha256: Sha256, base64Decoder: (text: string) => Buffer.from(text, "base64") };

export interface Page {
  readonly items: Item[];
  /** Where to go on from, if there may be more. */
  readonly next: Item | undefined;
}

/** DynamoDB. Every read is strongly consistent, and a failed condition is a result, not an error. */
export class Database {
  readonly dynamoDb: AwsService<typeof DynamoDb>;

  constructor(access: AwsAccess) {
    this.dynamoDb = new AwsService("DynamoDB", () => import("./sdk/dynamodb.js"), access, CLIENT_OPTIONS);
  }

  async get(table: string, key: Item): Promise<Item | undefined> {
    return (await this.dynamoDb.call("GetItem", { TableName: table, Key: key, ConsistentRead: true })).Item;
  }

  /** False if the condition did not hold. */
  async put(input: PutItemInput): Promise<boolean> {
    return (await ifConditionHolds(this.dynamoDb.call("PutItem", input))) !== undefined;
  }

  /** The attributes asked for by `ReturnValues`, or undefined if the condition did not hold. */
  async update(input: UpdateItemInput): Promise<Item | undefined> {
    const updated = await ifConditionHolds(this.dynamoDb.call("UpdateItem", input));
    return updated && (updated.Attributes ?? {});
  }

  /** False if the condition did not hold. */
  async delete(input: DeleteItemInput): Promise<boolean> {
    return (await ifConditionHolds(this.dynamoDb.call("DeleteItem", input))) !== undefined;
  }

  async queryPage(input: QueryInput): Promise<Page> {
    const { Items = [], LastEvaluatedKey } = await this.dynamoDb.call("Query", { ConsistentRead: true, ...input });
    return { items: Items, next: LastEvaluatedKey };
  }

  query(input: QueryInput): AsyncGenerator<Item> {
    return paginate((start) => this.queryPage({ ...input, ExclusiveStartKey: start }));
  }

  scan(input: ScanInput): AsyncGenerator<Item> {
    return paginate(async (start) => {
      const page = await this.dynamoDb.call("Scan", { ConsistentRead: true, ...input, ExclusiveStartKey: start });
      return { items: page.Items ?? [], next: page.LastEvaluatedKey };
    });
  }

  /** The items that exist, in no order. The keys must be distinct. */
  async getMany(table: string, keys: readonly Item[]): Promise<Item[]> {
    const found: Item[] = [];
    await inBatches(keys, 100, async (batch) => {
      const { Responses, UnprocessedKeys } = await this.dynamoDb.call("BatchGetItem", {
        RequestItems: { [table]: { Keys: [...batch], ConsistentRead: true } },
      });
      found.push(...(Responses?.[table] ?? []));
      return UnprocessedKeys?.[table]?.Keys ?? [];
    });
    return found;
  }

  /** The keys must be distinct. */
  putMany(table: string, items: readonly Item[]): Promise<void> {
    const requests = items.map((item) => ({ PutRequest: { Item: item } }));
    return this.#writeMany(table, requests);
  }

  /** The keys must be distinct. */
  deleteMany(table: string, keys: readonly Item[]): Promise<void> {
    const requests = keys.map((key) => ({ DeleteRequest: { Key: key } }));
    return this.#writeMany(table, requests);
  }

  #writeMany(table: string, requests: readonly WriteRequest[]): Promise<void> {
    return inBatches(requests, 25, async (batch) => {
      const { UnprocessedItems } = await this.dynamoDb.call("BatchWriteItem", {
        RequestItems: { [table]: [...batch] },
      });
      return UnprocessedItems?.[table] ?? [];
    });
  }
}

export function numberAttribute(value: number): AttributeValue {
  return { N: String(value) };
}

export function numberOf(attribute: AttributeValue | undefined): number {
  return Number(attribute?.N ?? 0);
}

async function ifConditionHolds<Output>(write: Promise<Output>): Promise<Output | undefined> {
  try {
    return await write;
  } catch (error) {
    if (isAwsError(error, "ConditionalCheckFailedException")) return undefined;
    throw error;
  }
}

async function* paginate(read: (start: Item | undefined) => Promise<Page>): AsyncGenerator<Item> {
  let start: Item | undefined;
  do {
    const { items, next } = await read(start);
    yield* items;
    start = next;
  } while (start);
}

async function inBatches<Request>(
  requests: readonly Request[],
  count: number,
  send: (batch: readonly Request[]) => Promise<readonly Request[]>,
): Promise<void> {
  await inParallel(chunk(requests, { count }), async (batch) => {
    const left = await resendLeftovers(batch, send);
    if (left.length > 0) throw new Error(`DynamoDB left ${left.length} items unprocessed. Check its capacity.`);
  });
}
