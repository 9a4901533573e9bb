import { randomUUID } from "node:crypto";
import { type Item, numberAttribute } from "../clients/aws/database.js";
import { FORMAT_VERSION } from "../records/stored-format.js";
import type { Services } from "./runtime.js";

/** For clocks that differ. */
const MARGIN_MS = 10_000;

/** One invocation's sole right to an item of the state table. It lasts as long as Lambda lets that live, so it needs no renewal. */
export class ItemLease {
  /** The item as it was found. It still has a `leasedUntil` if the last holder died. */
  readonly before: Item;
  readonly #key: Item;
  readonly #holder: string;
  readonly #services: Services;

  /** Undefined if another invocation has it. */
  static async take(key: Item, forMs: number, services: Services): Promise<ItemLease | undefined> {
    const holder = randomUUID();
    const before = await services.aws.database.update({
      TableName: services.config.stateTable,
      Key: key,
      UpdateExpression: "SET holder = :holder, leasedUntil = :until, #format = if_not_exists(#format, :format)",
      ConditionExpression: "attribute_not_exists(leasedUntil) OR holder = :holder OR leasedUntil < :now",
      ExpressionAttributeNames: { "#format": "format" },
      ExpressionAttributeValues: {
        ":holder": { S: holder },
        ":now": numberAttribute(Date.now()),
        ":until": numberAttribute(Math.ceil(Date.now() + forMs + MARGIN_MS)),
        ":format": numberAttribute(FORMAT_VERSION),
      },
      ReturnValues: "ALL_OLD",
    });
    return before && new ItemLease(key, holder, before, services);
  }

  private constructor(key: Item, holder: string, before: Item, services: Services) {
    this.before = before;
    this.#key = key;
    this.#holder = holder;
    this.#services = services;
  }

  /** False if another invocation has taken the item over. */
  write(attributes: Item): Promise<boolean> {
    return this.#update(attributes, "");
  }

  async release(attributes: Item = {}): Promise<void> {
    await this.#update(attributes, " REMOVE holder, leasedUntil");
  }

  async #update(attributes: Item, removal: string): Promise<boolean> {
    const entries = Object.entries({ ...attributes, format: numberAttribute(FORMAT_VERSION) });
    const updated = await this.#services.aws.database.update({
      TableName: this.#services.config.stateTable,
      Key: this.#key,
      UpdateExpression: `SET ${entries.map(([name]) => `#${name} = :${name}`).join(", ")}${removal}`,
      ConditionExpression: "holder = :holder",
      ExpressionAttributeNames: Object.fromEntries(entries.map(([name]) => [`#${name}`, name])),
      ExpressionAttributeValues: {
        ":holder": { S: this.#holder },
        ...Object.fromEntries(entries.map(([name, value]) => [`:${name}`, value])),
      },
    });
    return updated !== undefined;
  }
}
