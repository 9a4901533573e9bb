// The globals of these names are getters, which optimized code must call each time.
import { atob, Buffer } from "node:buffer";
import { decodeUtf8 } from "../definition/text.js";

export function textOfBase64(base64: string): string {
  try {
    // It gives a character for each byte, which is the text itself if all are ASCII.
    const text = atob(base64);
    if (Buffer.byteLength(text) === text.length) return text;
  } catch {
    // A Buffer also reads the alphabet for URLs.
  }
  return decodeUtf8(Buffer.from(base64, "base64"));
}

/** For formats that parse text, where a byte-order mark is no part of the document. */
export function decodeDocument(bytes: Buffer): string {
  return withoutByteOrderMark(decodeUtf8(bytes));
}

export function withoutByteOrderMark(document: string): string {
  return document.charCodeAt(0) === 0xfeff ? document.slice(1) : document;
}
