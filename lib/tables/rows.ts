import type { Item } from "../clients/aws/database.js";
import { InvalidRecordError, TooLargeError, TransientError } from "../definition/errors.js";
import type { UnknownTable } from "../definition/table.js";
import { stringifyJson } from "../formats/json-text.js";
import { sortableVersion } from "../records/format-1.js";
import type { Output } from "../records/job.js";
import { FORMAT_VERSION } from "../records/stored-format.js";
import type { PipelineConfig } from "../runtime/config.js";
import { ROW_KEY } from "../runtime/layout.js";
import { fromAttribute, jsonToAttribute } from "./attributes.js";

export const MAX_KEY_BYTES = 2048;

export interface Row {
  readonly key: string;
  readonly value: unknown;
}

export function physicalName(table: UnknownTable, { tables, pipeline }: PipelineConfig): string {
  const name = Object.hasOwn(tables, table.name) ? tables[table.name] : undefined;
  if (name !== undefined) return name;
  throw new TransientError(`Pipeline "${pipeline}" has no access to table "${table.name}". List the table in "uses".`);
}

/** Text is its own row key, bytes become base64, and anything else its JSON. */
export function rowKey(key: unknown): string {
  if (key === null || key === undefined || key === "" || (key instanceof Uint8Array && key.length === 0)) {
    throw new InvalidRecordError("the record has no key, and a row or a state needs one. Set one with mapKey().");
  }
  const text =
    typeof key === "string"
      ? key
      : key instanceof Uint8Array
        ? Buffer.from(key).toString("base64")
        : stringifyJson(key);
  if (3 * text.length > MAX_KEY_BYTES && Buffer.byteLength(text) > MAX_KEY_BYTES) {
    throw new TooLargeError(`the key is longer than DynamoDB's ${MAX_KEY_BYTES} bytes. Shorten it with mapKey().`);
  }
  return text;
}

/** `order` says which record is the newer. A deleted row stays as an item with no value, so that an older record cannot bring it back. */
export function toRowItem({ key, value, id, version }: Pick<Output, "key" | "value" | "id" | "version">): Item {
  const item: Item = {
    [ROW_KEY]: { S: String(key) },
    id: { S: id },
    version: { S: sortableVersion(version) },
    order: { S: version },
    format: { N: String(FORMAT_VERSION) },
  };
  if (value === null) item.deleted = { BOOL: true };
  else item.value = typeof value === "string" ? jsonToAttribute(value) : { B: value };
  return item;
}

/** Undefined for a deleted row. Only `key` and `value` are read, so other programs may fill a table too. */
export function fromRowItem(item: Item): Row | undefined {
  return item.value && { key: item[ROW_KEY]?.S ?? "", value: fromAttribute(item.value) };
}
