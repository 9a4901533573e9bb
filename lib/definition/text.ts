import { isUtf8 } from "node:buffer";
import { InvalidRecordError } from "./errors.js";
import type { Format } from "./format.js";
import { isPromise } from "./maybe-promise.js";

export interface TextDecoding<Read> {
  (bytes: Buffer): Read;
  readonly fromText: (text: string) => Read;
}

/** UTF-8 text. Bytes that are not UTF-8 are invalid, not silently replaced. */
export function text(): Format<string> {
  return {
    name: "text",
    decode: fromUtf8((decoded) => decoded),
    encode(value) {
      if (isPromise(value)) throw new TypeError("A promise cannot be written. Is an await missing?");
      if (typeof value !== "string") {
        throw new InvalidRecordError(`expected text, received ${typeof value}. Convert it, or use the json() format.`);
      }
      if (!value.isWellFormed()) {
        throw new InvalidRecordError("the text holds half a surrogate pair, which UTF-8 cannot. Was it cut short?");
      }
      return value;
    },
  };
}

export function decodeUtf8(bytes: Buffer): string {
  const decoded = bytes.toString();
  // Bad bytes decode to U+FFFD, so text without one needs no second pass.
  if (decoded.includes("\uFFFD") && !isUtf8(bytes)) {
    throw new InvalidRecordError("the bytes are not UTF-8. Mend the producer, or read them with the bytes() format.");
  }
  return decoded;
}

/** A format's `decode` that starts by reading the bytes as UTF-8. The engine can then skip the buffer in between. */
export function fromUtf8<Read>(fromText: (text: string) => Read): TextDecoding<Read> {
  return Object.assign((bytes: Buffer) => fromText(decodeUtf8(bytes)), { fromText });
}
