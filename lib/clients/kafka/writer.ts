import type { Payload } from "../../definition/format.js";

/** Up to here, a loop copies a text sooner than a call into Node does. */
const SHORT_TEXT = 24;
const MAX_VARINT_BYTES = 10;

/** Writes Kafka's variable-length fields into a buffer that it keeps and grows. No text is scanned for its length first. */
export class Writer {
  bytes = Buffer.alloc(0);
  length = 0;

  restart(): this {
    this.length = 0;
    return this;
  }

  append(payload: Payload): void {
    const isText = typeof payload === "string";
    this.#makeRoom(isText ? 3 * payload.length : payload.length);
    if (!isText) this.length += (this.bytes.set(payload, this.length), payload.length);
    else if (!this.#appendAscii(payload)) this.length += this.bytes.write(payload, this.length);
  }

  payload(payload: Payload | null): void {
    if (payload === null) return this.varint(-1);
    const start = this.openSized(payload.length);
    this.append(payload);
    this.closeSized(start, payload.length);
  }

  varint(value: number): void {
    this.#makeRoom(MAX_VARINT_BYTES);
    let rest = zigzag(value);
    // Dividing is slow, and only a difference of timestamps is too large to shift.
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) this.bytes[this.length++] = (rest % 128) + 128;
    for (rest |= 0; rest >= 128; rest >>= 7) this.bytes[this.length++] = rest | 128;
    this.bytes[this.length++] = rest;
  }

  /** Begins a field whose size comes before it, and returns where its content starts. */
  openSized(guess: number): number {
    this.varint(guess);
    return this.length;
  }

  closeSized(start: number, guess: number): void {
    const size = this.length - start;
    if (size === guess) return;
    const sizeAt = start - varintSize(guess);
    const trueStart = sizeAt + varintSize(size);
    this.#makeRoom(2 * MAX_VARINT_BYTES);
    if (trueStart !== start) this.bytes.copyWithin(trueStart, start, this.length);
    this.length = sizeAt;
    this.varint(size);
    this.length = trueStart + size;
  }

  #appendAscii(text: string): boolean {
    if (text.length > SHORT_TEXT) return false;
    const { bytes, length } = this;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code > 0x7f) return false;
      bytes[length + at] = code;
    }
    this.length += text.length;
    return true;
  }

  #makeRoom(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(2 * this.bytes.length, this.length + more));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}

function varintSize(value: number): number {
  let size = 1;
  for (let rest = zigzag(value); rest >= 128; rest = Math.floor(rest / 128)) size++;
  return size;
}

/** In arithmetic, since a difference of timestamps does not fit the 32 bits of a shift. */
function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}
