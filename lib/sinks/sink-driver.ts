import type { Payload } from "../definition/format.js";
import type { RecordHeaders } from "../definition/headers.js";
import type { MaybePromise } from "../definition/maybe-promise.js";
import type { Delivery } from "../records/attempt.js";
import type { Envelope } from "../records/envelope.js";
import type { Batch } from "../runtime/batch.js";

export interface Encoded {
  readonly key: Payload | null;
  readonly value: Payload | null;
  /** In place of the record's own. */
  readonly headers?: RecordHeaders | undefined;
  readonly target?: string | undefined;
}

interface Encoder<Sink> {
  encode(sink: Sink, envelope: Envelope, batch: Batch): MaybePromise<Encoded>;
}

/** A sink that takes a whole batch at once. It starts nothing after `batch.deadlines.writes`. */
export interface BulkDriver<Sink> extends Encoder<Sink> {
  /** Reports on each delivery that it tries. If it throws, so have all that are still pending. */
  write(sink: Sink, deliveries: readonly Delivery[], batch: Batch): Promise<void>;
}

/**
 * A sink that takes outputs one by one. The engine calls for all keys at once, and for each key in order, so the driver
 * limits its own concurrency. What it has not begun by `batch.deadlines.calls` it fails with `NotStartedError`.
 */
export interface CallDriver<Sink> extends Encoder<Sink> {
  /** Resolves if the output was delivered. The engine reports on the delivery. */
  call(sink: Sink, delivery: Delivery, batch: Batch): Promise<unknown>;
}

export type SinkDriver<Sink> = BulkDriver<Sink> | CallDriver<Sink>;

/** Null is an ordinary JSON value, unless the record's topic asks for tombstones. */
export function carriesTombstone({ record, origin }: Envelope): boolean {
  return record.value === null && origin.tombstones;
}
