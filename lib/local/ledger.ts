import { isFollowUp } from "../engine/follow-up.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import { identify } from "../records/identity.js";
import type { Outcome } from "../records/job.js";
import { formatVersion } from "../records/version.js";

/**
 * Where the records that a pipeline has read are. The last four add up to the first. A window's final results, and a join's
 * records that found no partner, go on by themselves and are not counted: look for their failures in `deadLetters()`.
 */
export interface Counts {
  readonly read: number;
  readonly delivered: number;
  readonly filtered: number;
  readonly deadLettered: number;
  readonly waiting: number;
}

type End = "delivered" | "filtered" | "deadLettered";

/** Counts one pipeline's records. */
export class Ledger {
  readonly #counts = { read: 0, delivered: 0, filtered: 0, deadLettered: 0 };
  /** Kept only where records are redelivered, since it grows with the input. */
  readonly #seen: Map<string, End | undefined> | undefined;

  constructor({ expectsDuplicates }: { readonly expectsDuplicates: boolean }) {
    this.#seen = expectsDuplicates ? new Map() : undefined;
  }

  get counts(): Counts {
    const { read, delivered, filtered, deadLettered } = this.#counts;
    return { ...this.#counts, waiting: read - delivered - filtered - deadLettered };
  }

  read(sources: readonly ConsumerRecord[]): void {
    for (const source of sources) {
      if (this.#seen?.has(fingerprint(source))) continue;
      this.#seen?.set(fingerprint(source), undefined);
      this.#counts.read++;
    }
  }

  stored(outcomes: readonly Pick<Outcome, "kind" | "source">[]): void {
    for (const { kind, source } of outcomes) {
      if (kind === "waiting" || isFollowUp(source)) continue;
      const before = this.#seen?.get(fingerprint(source));
      if (before === "delivered") continue;
      if (before) this.#counts[before]--;
      this.#seen?.set(fingerprint(source), kind);
      this.#counts[kind]++;
    }
  }

  redriven(source: ConsumerRecord): void {
    if (isFollowUp(source)) return;
    if (this.#seen && this.#seen.get(fingerprint(source)) !== "deadLettered") return;
    this.#seen?.set(fingerprint(source), undefined);
    this.#counts.deadLettered--;
  }
}

/** The same for a record that is redelivered, and for the copy that a pipeline upstream wrote twice. */
export function fingerprint(source: ConsumerRecord): string {
  const { id, version } = identify(source);
  return `${source.topic} ${formatVersion({ ...version, total: undefined })} ${id}`;
}
