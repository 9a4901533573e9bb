import { type Item, numberOf } from "../clients/aws/database.js";
import { TransientError } from "../definition/errors.js";
import { checkFormatVersion } from "../records/stored-format.js";
import { ItemLease } from "../runtime/item-lease.js";
import { statePrefix } from "../runtime/layout.js";
import type { Services } from "../runtime/runtime.js";

export const RUN_DIED =
  "A run did not end: its function died or ran out of time. See its log, and raise its timeout or memory.";

/** How far the reading of one file has come. */
export interface FileProgress {
  /** Tells this upload from any other of the same name. */
  readonly id: string;
  readonly name: string;
  /** A file is read twice: first to find what would spoil it as a whole, and then to send its rows. */
  readonly pass: "check" | "send";
  /** Where the next row starts, and how many rows start on that line before it. */
  readonly line: number;
  readonly nth: number;
  readonly rows: number;
  /** When the pass began. The file's own time could be old enough for retention to delete its rows at once. */
  readonly beganAt: number;
}

export interface SourceProgress {
  readonly firstRunAt?: number;
  readonly nextAt?: number;
  readonly succeededAt?: number;
  /** Set from a run that fails until one succeeds. */
  readonly failure?: { readonly since: number; readonly runs: number; readonly error: string } | undefined;
  /** How many polls Kafka has the records of. */
  readonly polls?: number;
  /** As `toTypedJson` gives it. */
  readonly cursor?: string | undefined;
  readonly file?: FileProgress | undefined;
  readonly lastFileAt?: number;
  /** Above the offset in the version of every record so far. */
  readonly nextOffset?: number;
}

export interface SourceState {
  readonly progress: SourceProgress;
  readonly isPaused: boolean;
  /** Set while a run has the source, and after one that died. */
  readonly leasedUntil: number | undefined;
}

export async function readSourceState({ aws, config }: Services): Promise<SourceState> {
  return stateOf(await aws.database.get(config.stateTable, keyOf(config)));
}

/** A run that is under way goes on to its end. */
export async function setSourcePaused(isPaused: boolean, { aws, config }: Services): Promise<void> {
  await aws.database.update({
    TableName: config.stateTable,
    Key: keyOf(config),
    UpdateExpression: isPaused ? "SET paused = :yes" : "REMOVE paused",
    ExpressionAttributeValues: isPaused ? { ":yes": { BOOL: true } } : undefined,
  });
}

/** For how long no file has arrived. */
export function silenceMs({ lastFileAt, firstRunAt = Date.now() }: SourceProgress): number {
  return Math.max(0, Date.now() - (lastFileAt ?? firstRunAt));
}

/** One run's sole right to a source. */
export class SourceLease {
  /** The state as the run found it. */
  readonly before: SourceState;
  progress: SourceProgress;
  readonly #lease: ItemLease;

  /** Undefined if another run has it. */
  static async take(forMs: number, services: Services): Promise<SourceLease | undefined> {
    const lease = await ItemLease.take(keyOf(services.config), forMs, services);
    return lease && new SourceLease(lease);
  }

  private constructor(lease: ItemLease) {
    this.before = stateOf(lease.before);
    this.progress = { firstRunAt: Date.now(), ...this.before.progress };
    this.#lease = lease;
  }

  async save(changes: SourceProgress): Promise<void> {
    const progress = { ...this.progress, ...changes };
    const isHeld = await this.#lease.write({ progress: { S: JSON.stringify(progress) } });
    if (!isHeld) throw new TransientError("Another run has taken the source over.");
    this.progress = progress;
  }

  async release(changes: SourceProgress): Promise<void> {
    const progress = { ...this.progress, ...changes };
    await this.#lease.release({ progress: { S: JSON.stringify(progress) } });
    this.progress = progress;
  }
}

function keyOf({ pipeline }: Services["config"]): Item {
  return { pk: { S: `${statePrefix("pipeline", pipeline)}source` }, sk: { S: "source" } };
}

function stateOf(item: Item | undefined): SourceState {
  if (item?.format) checkFormatVersion(numberOf(item.format), "The state of a source");
  return {
    progress: JSON.parse(item?.progress?.S ?? "{}") as SourceProgress,
    isPaused: item?.paused !== undefined,
    leasedUntil: item?.leasedUntil && numberOf(item.leasedUntil),
  };
}
