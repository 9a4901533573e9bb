/** Headers as Lambda delivers them: one `{ name: bytes }` object each. The bytes may be signed. */
export type EventHeaders = readonly Readonly<Record<string, readonly number[] | null>>[];

export type HeaderValue = string | Uint8Array | null;
export type HeaderEntry = readonly [name: string, value: string | Buffer | null];
export type HeadersInput = RecordHeaders | Readonly<Record<string, HeaderValue>>;

/** A record's headers. As in Kafka they keep their order and a name may repeat. Changes return a new list. */
export class RecordHeaders implements Iterable<[name: string, text: string]> {
  static readonly none: RecordHeaders = new RecordHeaders([]);

  /** Each header as it was given: bytes, text, or null for a header with no value. */
  readonly entries: readonly HeaderEntry[];

  constructor(entries: readonly HeaderEntry[]) {
    this.entries = entries;
  }

  static from(input: HeadersInput): RecordHeaders {
    if (input instanceof RecordHeaders) return input;
    if (Array.isArray(input)) throw new TypeError("Headers must be an object of names and values, not an array.");
    return new RecordHeaders(Object.entries(input).map(([name, value]) => toEntry(name, value)));
  }

  /** The last value of that name, as UTF-8 text. */
  get(name: string): string | undefined {
    return this.#last(name)?.toString();
  }

  getAll(name: string): string[] {
    return [...this].flatMap(([candidate, text]) => (candidate === name ? [text] : []));
  }

  /** The last value of that name, undecoded. */
  getBytes(name: string): Buffer | undefined {
    const value = this.#last(name);
    return typeof value === "string" ? Buffer.from(value) : value;
  }

  /** These headers, with `value` in place of any of that name. */
  with(name: string, value: HeaderValue): RecordHeaders {
    return new RecordHeaders([...this.without(name).entries, toEntry(name, value)]);
  }

  without(name: string): RecordHeaders {
    return new RecordHeaders(this.entries.filter(([candidate]) => candidate !== name));
  }

  *[Symbol.iterator](): Iterator<[name: string, text: string]> {
    for (const [name, value] of this.entries) yield [name, value?.toString() ?? ""];
  }

  toJSON(): [name: string, text: string][] {
    return [...this];
  }

  #last(name: string): string | Buffer | undefined {
    return this.entries.findLast(([candidate]) => candidate === name)?.[1] ?? undefined;
  }
}

function toEntry(name: string, value: HeaderValue): HeaderEntry {
  if (value === null || typeof value === "string") return [name, value];
  if (value instanceof Uint8Array) return [name, Buffer.from(value)];
  throw new TypeError(`The header ${JSON.stringify(name)} is of type ${typeof value}. Give it text or bytes.`);
}

export function fromEventHeaders(headers: EventHeaders | null | undefined): RecordHeaders {
  if (!headers?.length) return RecordHeaders.none;
  const entries: HeaderEntry[] = [];
  for (const header of headers) {
    for (const name in header) {
      const bytes = header[name];
      entries.push([name, bytes ? Buffer.from(bytes) : null]);
    }
  }
  return new RecordHeaders(entries);
}

export function toEventHeaders(headers: RecordHeaders): EventHeaders {
  return headers.entries.map(([name, value]) => ({ [name]: value === null ? null : Buffer.from(value).toJSON().data }));
}
