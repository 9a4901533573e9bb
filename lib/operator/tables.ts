import type { Item } from "../clients/aws/database.js";
import { chunk, inParallel } from "../clients/batching.js";
import { findNamed } from "../definition/app.js";
import { ROW_KEY } from "../runtime/layout.js";
import { jsonToAttribute } from "../tables/attributes.js";
import { MAX_KEY_BYTES, fromRowItem, type Row } from "../tables/rows.js";
import type { Deployment } from "./deployment.js";
import type { OnProgress } from "./pace.js";
import type { RowText } from "./row-checks.js";
import { UsageError } from "./usage-error.js";

const SCAN_ITEMS = 1000;
const CHECK_LIMITS = {
  count: 2000,
  bytes: 1_500_000,
  sizeOf: (row: RowText) => Buffer.byteLength(JSON.stringify(row)),
};

export interface StoredRow extends Row {
  /** The record that wrote it, if one did. */
  readonly id: string | undefined;
}

export interface ScanOptions {
  readonly limit: number;
  /** Only rows whose keys start with this. */
  readonly prefix?: string | undefined;
  /** The `next` of the page before. */
  readonly after?: string | undefined;
}

/** Those that a pipeline writes or uses, with DynamoDB's names for them. */
export function tablesOf({ pipelines }: Deployment): { name: string; physicalName: string }[] {
  const names = new Map(pipelines.flatMap(({ config }) => Object.entries(config.tables)));
  return [...names].map(([name, physicalName]) => ({ name, physicalName }));
}

/** Those of the rows that exist, in no order. */
export async function getRows(deployment: Deployment, table: string, keys: readonly string[]): Promise<StoredRow[]> {
  const legal = [...new Set(keys.map((key) => Buffer.from(key).toString()))].filter(
    (key) => key !== "" && Buffer.byteLength(key) <= MAX_KEY_BYTES,
  );
  return (await deployment.aws.database.getMany(physical(deployment, table), legal.map(keyOf))).flatMap(toRows);
}

/** One request's worth of rows, in DynamoDB's order. It may have none, and yet a `next`. */
export async function scanRows(
  deployment: Deployment,
  table: string,
  { limit, prefix = "", after }: ScanOptions,
): Promise<{ rows: StoredRow[]; next: string | undefined }> {
  const { Items = [], LastEvaluatedKey } = await deployment.aws.database.dynamoDb.call("Scan", {
    TableName: physical(deployment, table),
    ConsistentRead: true,
    // One more shows whether the table goes on.
    Limit: prefix ? SCAN_ITEMS : Math.min(limit + 1, SCAN_ITEMS),
    ExclusiveStartKey: after === undefined ? undefined : keyOf(after),
  });
  const found = Items.flatMap(toRows).filter(({ key }) => key.startsWith(prefix));
  const rows = found.slice(0, limit);
  return { rows, next: found.length > limit ? rows.at(-1)?.key : LastEvaluatedKey?.[ROW_KEY]?.S };
}

/**
 * Writes all of the rows, or none if the app refuses any. Each keeps its place in the order of records: a newer record
 * replaces it, and a duplicate or an older one does not. Returns how many there were.
 */
export async function putRows(
  deployment: Deployment,
  table: string,
  given: readonly RowText[],
  onProgress?: OnProgress,
): Promise<number> {
  const TableName = physical(deployment, table);
  const rows = [...new Map(given.map((row) => [row.key, row])).values()];
  for (const part of chunk(rows, CHECK_LIMITS)) {
    const [refusal] = await deployment.ask("checkRows", { table, rows: part });
    if (refusal) throw new UsageError(`Nothing was written: ${refusal}`);
  }
  let done = 0;
  await inParallel(rows, async ({ key, json }) => {
    await deployment.aws.database.update({
      TableName,
      Key: keyOf(key),
      UpdateExpression: "SET #value = :value REMOVE #deleted, #id",
      ExpressionAttributeNames: { "#value": "value", "#deleted": "deleted", "#id": "id" },
      ExpressionAttributeValues: { ":value": jsonToAttribute(json) },
    });
    onProgress?.(++done, rows.length);
  });
  return rows.length;
}

function physical(deployment: Deployment, table: string): string {
  return findNamed(tablesOf(deployment), "table", table).physicalName;
}

function keyOf(key: string): Item {
  return { [ROW_KEY]: { S: key } };
}

function toRows(item: Item): StoredRow[] {
  const row = fromRowItem(item);
  return row ? [{ ...row, id: item.id?.S }] : [];
}
