import { hash } from "node:crypto";
import { type Hop, type Hops, hopsIn } from "../records/hops.js";
import { originOf } from "../records/identity.js";
import { formatPartition, namedAt, type Position, type Version } from "../records/version.js";

/** Six bytes in base64. Against 10,000 others, a new record is mistaken for a known one once in 28 billion. */
export const MARK_LENGTH = 8;
const OFFSETS_PER_BLOCK = 1024;

/** What a key of state notes to recognise a record by. */
export interface Mark {
  readonly text: string;
  /** The marks that it is archived with: a partition, a block of its offsets and a place. Without one it is forgotten. */
  readonly block?: string | undefined;
}

/** The block of a record that has a named id, which is archived by itself. */
export const NO_POSITION = " 0 ";

/** A record as state knows it. */
export interface Visitor {
  readonly origin: string;
  /** The pipelines that count for its identity, this one last. */
  readonly hops: readonly Hop[];
  readonly entry: Position;
  readonly block: string;
  /** The text that format 1 made its mark of. */
  readonly inFormat1: () => string;
}

/** @param stage tells apart a record's visits to one key, before and after a stateful step. */
export function visitorOf(id: string, version: Version, hop: Hop, stage: string, inFormat1: () => string): Visitor {
  const { entry, path } = version;
  const at = namedAt(version);
  const place = path && path.replace(/\/[^.]*/g, "");
  return {
    origin: `${originOf(id, version)}\n${stage}`,
    hops: path === "" ? [hop] : [...hopsIn(path.slice(at + 1)), hop],
    entry,
    block: at < 0 ? `${formatPartition(entry)} ${Math.floor(entry.offset / OFFSETS_PER_BLOCK)} ${place}` : NO_POSITION,
    inFormat1,
  };
}

export function markText(identity: string): string {
  return hash("sha256", identity, "base64").slice(0, MARK_LENGTH);
}

/** A pipeline, at one place on a way over some topics, and the number that it has there. */
type Seat = readonly [place: string, hop: Hop, number: number];

/**
 * The ways by which records have come to one key. Two pipelines may take one record over the same topics, so those at
 * each place are numbered. A pipeline under a new name has the number of the one that has gone, and so what it reads a
 * second time is recognised.
 */
export class Ways {
  readonly #seats: Seat[];
  readonly #app: Hops;

  constructor(stored: string | undefined, app: Hops) {
    this.#seats = stored ? (JSON.parse(stored) as Seat[]) : [];
    this.#app = app;
  }

  markOf({ origin, hops, block }: Visitor): Mark {
    const routes = hops.map(({ route }) => route).join();
    const numbers = hops.map((hop, at) => (hop.stamp === "" ? 0 : this.#numberOf(`${routes} ${at}`, hop)));
    return { text: markText(`${origin}\n${routes}\n${numbers.join()}`), block };
  }

  toString(): string {
    return JSON.stringify(this.#seats);
  }

  #numberOf(place: string, hop: Hop): number {
    const seats = this.#seats.filter((seat) => seat[0] === place);
    const known = seats.find(([, { stamp }]) => stamp === hop.stamp);
    if (known) return known[2];

    // A number has one pipeline of today's app at most, and the names that it had before.
    const isRetired = this.#app.isRetired(hop);
    const taken = new Set(seats.filter(([, other]) => this.#app.isRetired(other) === isRetired).map((seat) => seat[2]));
    const vacant = seats.filter((seat) => !taken.has(seat[2]));
    const own = vacant.find(([, { twin }]) => twin === hop.twin) ?? (isRetired ? undefined : vacant[0]);
    const number = own?.[2] ?? seats.length;
    this.#seats.push([place, hop, number]);
    return number;
  }
}
