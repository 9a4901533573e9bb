import { PermanentError } from "../definition/errors.js";
import { isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import type { Envelope } from "../records/envelope.js";
import type { Output } from "../records/job.js";
import { formatVersion, type Total } from "../records/version.js";
import type { Batch } from "../runtime/batch.js";
import type { Encoded } from "../sinks/sink-driver.js";
import type { Exit } from "./entrances.js";

/** @param total that of the stores which its value was made from. */
export function toOutput(exit: Exit, envelope: Envelope, total: Total | undefined, batch: Batch): MaybePromise<Output> {
  const encoded = exit.driver.encode(exit.sink, envelope.retracts ? asTombstone(envelope) : envelope, batch);
  return isPromise(encoded)
    ? encoded.then(withPayloads.bind(undefined, exit, envelope, total))
    : withPayloads(exit, envelope, total, encoded);
}

function withPayloads(exit: Exit, envelope: Envelope, ofStores: Total | undefined, encoded: Encoded): Output {
  const { id, headers: own, timestamp } = envelope.record;
  const { key, value, target, headers = own } = encoded;
  const { entry, path, total } = envelope.version;
  const version = formatVersion({ entry, path: path + exit.hop, total: ofStores ?? total });
  return { sink: exit.id, id, version, isElement: envelope.isElement, key, value, headers, timestamp, target };
}

function asTombstone(envelope: Envelope): Envelope {
  return { ...envelope, record: { ...envelope.record, value: null }, origin: { ...envelope.origin, tombstones: true } };
}

/** @param choice what a `toOneOf` returned. */
export function chosenExit(exits: readonly Exit[], choice: unknown): Exit {
  const chosen = exits.find(({ sink }) => sink === choice || sink.name === choice);
  if (chosen) return chosen;
  const name = typeof choice === "string" ? choice : (choice as { name?: string } | null | undefined)?.name;
  throw new PermanentError(
    `The chosen topic, ${JSON.stringify(name)}, is not one of those declared: ` +
      `${exits.map(({ sink }) => sink.name).join(", ")}. Add it to toOneOf().`,
  );
}
