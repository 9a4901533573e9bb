import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Original, UnknownFormat } from "../definition/format.js";
import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import type { ParsedJson } from "../records/envelope.js";
import type { Body, Codec, Source } from "./codec.js";
import { detailOf, type MarkKind, Marks, unmarked, withScalars } from "./marks.js";
import { preciseTimesIn } from "./precise-times.js";
import { textOfBase64, withoutByteOrderMark } from "./text.js";
import { kindsIn } from "./zod-parts.js";

/** What a sink knows of the way that a key or a value has come. */
export interface Provenance extends Original {
  /** Whether no step on the way can have replaced it. Undefined if that is not known. */
  readonly isCopy?: boolean | undefined;
  /** The record's key beside its value, or its value beside its key. */
  readonly beside?: Original | undefined;
  /** Set if the data is JSON that may be passed on as it is. */
  readonly json?: ParsedJson | undefined;
  /** For what state has made, the schema of the topic that the records came from. */
  readonly readUnder?: object | undefined;
}

/** What a built-in format is made of. */
export interface Parts {
  readonly codec: Codec;
  readonly schema: StandardSchemaV1 | undefined;
  /** Absent if the data is bare. */
  readonly unframe: ((bytes: Buffer, original: Pick<Original, "site" | "headers">) => MaybePromise<Body>) | undefined;
}

/** By `decode`, so that a format which spreads a built-in one and decodes in its own way is not taken for it. */
const partsByDecoder = new WeakMap<object, Parts>();

export function noteParts({ decode }: UnknownFormat, parts: Parts): void {
  partsByDecoder.set(decode, parts);
}

export function partsOf({ decode }: UnknownFormat): Parts | undefined {
  return partsByDecoder.get(decode);
}

/** Undefined unless a built-in format with structure read it. */
export function sourceOf(original: Original | undefined): Source | undefined {
  const parts = original && partsOf(original.format);
  return parts && ((original.memo ??= new Rereader(original, parts)) as Source);
}

class Rereader implements Source {
  readonly #original: Provenance;
  readonly #parts: Parts;
  #readings: Map<unknown, unknown> | undefined;
  #marks: { readonly found: Marks | undefined } | undefined;

  constructor(original: Provenance, parts: Parts) {
    this.#original = original;
    this.#parts = parts;
  }

  get codec(): Codec {
    return this.#parts.codec;
  }

  get schema(): StandardSchemaV1 | undefined {
    return this.#parts.schema;
  }

  get readUnder(): StandardSchemaV1 | undefined {
    return this.#parts.schema ?? (this.#original.readUnder as StandardSchemaV1 | undefined);
  }

  body(): MaybePromise<Body> {
    const bytes = Buffer.from(this.#original.base64, "base64");
    return this.#parts.unframe?.(bytes, this.#original) ?? { bytes, writer: undefined };
  }

  text(): MaybePromise<string> {
    if (!this.#parts.unframe)
      return this.#original.json?.text ?? withoutByteOrderMark(textOfBase64(this.#original.base64));
    return andThen(this.body(), ({ bytes }) => withoutByteOrderMark(bytes.toString()));
  }

  read<Reading>(reader: (source: Source) => MaybePromise<Reading>): MaybePromise<Reading> {
    const readings = (this.#readings ??= new Map());
    if (readings.has(reader)) return readings.get(reader) as Reading;
    return andThen(reader(this), (reading) => (readings.set(reader, reading), reading));
  }

  restore(value: unknown, kinds: readonly MarkKind[]): MaybePromise<unknown> {
    const { codec, schema } = this.#parts;
    const marked = this.#withMarks(value, kinds);
    const givesDates = codec.decodeTimesAsText !== undefined || (schema !== undefined && kindsIn(schema).has("date"));
    if (!givesDates || !kinds.includes("time")) return marked;
    return andThen(marked, (known) =>
      andThen(this.read(preciseTimesIn), (times) =>
        times ? times.restore(known, kinds, this.#original.isCopy) : known,
      ),
    );
  }

  #withMarks(value: unknown, kinds: readonly MarkKind[]): MaybePromise<unknown> {
    const { marks } = this.codec;
    const { beside, isCopy } = this.#original;
    if (!beside && (!marks || !kinds.includes(marks.kind))) return value;
    if (this.#marks) return this.#marks.found ? this.#marks.found.restore(value, kinds, isCopy) : value;
    return andThen(beside ? marksWith(this, sourceOf(beside)) : marksIn(this), (found) => {
      this.#marks = { found };
      return this.#withMarks(value, kinds);
    });
  }
}

function marksIn(source: Source): MaybePromise<Marks | undefined> {
  return andThen(source.codec.marks?.read(source), (marked) => (marked === undefined ? undefined : new Marks(marked)));
}

function marksWith(source: Source, beside: Source | undefined): MaybePromise<Marks | undefined> {
  return andThen(beside?.read(lostDigitsIn), (other) => {
    if (other === undefined) return marksIn(source);
    const { marks, decode } = source.codec;
    const plain = (): MaybePromise<unknown> => andThen(source.body(), ({ bytes, writer }) => decode(bytes, writer));
    return andThen(marks?.read(source), (marked) => andThen(marked ?? plain(), (own) => new Marks(own, other)));
  });
}

/**
 * The source with marks on the numbers that a double has rounded, if it has any. A mere spelling stays behind, or 1.5
 * and 1.50 would become two keys.
 */
function lostDigitsIn(source: Source): MaybePromise<unknown> {
  const { marks } = source.codec;
  return andThen(marks?.kind === "digits" ? marks.read(source) : undefined, (marked) => {
    let hasAny = false;
    const lost = withScalars(marked, (part) => (detailOf(part) === "" ? unmarked(part) : ((hasAny = true), part)));
    return hasAny ? lost : undefined;
  });
}
