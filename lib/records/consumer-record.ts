import type { Payload } from "../definition/format.js";
import type { EventHeaders } from "../definition/headers.js";
import { partitionPrefix } from "./version.js";

/** A record as Lambda delivers it, with its key and value in base64. It is stored in this form too. */
export interface ConsumerRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestamp: number;
  readonly key?: string | null | undefined;
  readonly value?: string | null | undefined;
  readonly headers?: EventHeaders | null | undefined;
}

export function toBase64(payload: Payload | null): string | null {
  return payload === null ? null : Buffer.from(payload).toString("base64");
}

export function isTombstone({ value }: ConsumerRecord): boolean {
  return value === undefined || value === null;
}

/** Records in one lane are handled one after another. A record with no key is in none. */
export function laneOf(source: ConsumerRecord): string | undefined {
  return typeof source.key === "string" ? partitionPrefix(source) + source.key : undefined;
}
