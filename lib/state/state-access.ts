import { randomUUID } from "node:crypto";
import { gunzipSync } from "node:zlib";
import type { Database, Item } from "../clients/aws/database.js";
import { itemReader } from "../clients/aws/item-reader.js";
import type { Hops } from "../records/hops.js";
import { FORMAT_VERSION, parseStored } from "../records/stored-format.js";
import { objectPrefix } from "../runtime/layout.js";
import { hopsOf, type Runtime } from "../runtime/runtime.js";
import { zip } from "../records/zipped.js";

type Folder = "journals" | "state";

/** The table and the objects that state lives in. Reads that are asked for together share a request. */
export class StateAccess {
  readonly runtime: Runtime;
  readonly database: Database;
  readonly table: string;
  readonly hops: Hops;
  readonly #reader: ReturnType<typeof itemReader>;

  constructor(runtime: Runtime) {
    this.runtime = runtime;
    this.database = runtime.aws.database;
    this.table = runtime.config.stateTable;
    this.hops = hopsOf(runtime);
    this.#reader = itemReader(this.database, this.table);
  }

  read(key: Item): Promise<Item | undefined> {
    return this.#reader.add(key);
  }

  /** Objects are never changed, so an item that names one is whole whatever happens to later writes. */
  async putObject(folder: Folder, store: string, content: object): Promise<string> {
    const { aws, config } = this.runtime;
    const name = randomUUID();
    const body = zip({ version: FORMAT_VERSION, ...content });
    await aws.objects.put(config.bucket, objectKey(folder, store, name), body, "application/gzip");
    return name;
  }

  async getObject<Content>(folder: Folder, store: string, name: string): Promise<Content> {
    const { aws, config } = this.runtime;
    const body = await aws.objects.get(config.bucket, objectKey(folder, store, name));
    return parseStored(gunzipSync(body).toString(), `An object of store "${store}"`);
  }

  async deleteObject(folder: Folder, store: string, name: string): Promise<void> {
    const { aws, config, telemetry } = this.runtime;
    const object = objectKey(folder, store, name);
    await aws.objects
      .delete(config.bucket, object)
      .catch(() => telemetry.log.warn("A spent object was left", { object }));
  }
}

export function stateAccessOf({ runtime }: { readonly runtime: Runtime }): StateAccess {
  return new StateAccess(runtime);
}

function objectKey(folder: Folder, store: string, name: string): string {
  return `${objectPrefix(folder, store)}${name}.json.gz`;
}
