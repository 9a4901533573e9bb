import { PermanentError } from "../definition/errors.js";
import type { FormatSite, Original, Payload, UnknownFormat } from "../definition/format.js";
import { isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Environment } from "../definition/setting.js";
import type { UnknownTopic } from "../definition/topic.js";

export function encodeKey(
  topic: UnknownTopic,
  key: unknown,
  environment: Environment,
  original?: Original,
): MaybePromise<Payload | null> {
  if (key === null || key === undefined) return null;
  const site = { topic: topic.name, part: "key", environment } as const;
  return blamingKey(encodeIn, topic.key, key, site, original);
}

function encodeIn(format: UnknownFormat, key: unknown, site: FormatSite, original?: Original): MaybePromise<Payload> {
  return format.encode(key as never, site, false, original);
}

/** Runs a format's work on a key, and has its complaints say that the key is at fault. */
export function blamingKey<Args extends unknown[], Result>(
  work: (...args: Args) => MaybePromise<Result>,
  ...args: Args
): MaybePromise<Result> {
  try {
    const result = work(...args);
    return isPromise(result) ? result.then(undefined, blameKey) : result;
  } catch (error) {
    return blameKey(error);
  }
}

function blameKey(error: unknown): never {
  if (error instanceof PermanentError) error.message = `key: ${error.message}`;
  throw error;
}
