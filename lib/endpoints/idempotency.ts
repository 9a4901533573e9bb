import { hash } from "node:crypto";
import type { Batch } from "../runtime/batch.js";

interface Caller {
  readonly batch: Batch;
  readonly endpoint: { readonly name: string };
}

// Each key is a legal header whatever its parts hold.

/** The same wherever and whenever this app makes it of the same parts. */
export function idempotencyKey({ batch, endpoint }: Caller, ...parts: string[]): string {
  return keyOf([batch.runtime.config.service, endpoint.name, ...parts]);
}

/** The key that format 1 made of the parts. A record that it left waiting goes on under that one. */
export function idempotencyKeyInFormat1({ batch, endpoint }: Caller, ...parts: string[]): string {
  const { service, pipeline } = batch.runtime.config;
  return keyOf([service, pipeline, endpoint.name, ...parts]);
}

function keyOf(parts: readonly string[]): string {
  return hash("sha256", JSON.stringify(parts)).slice(0, 32);
}
