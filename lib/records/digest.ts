import { hash } from "node:crypto";

/** The start of a text's SHA-256, in characters that are safe in a key, a header or a path. */
export function digest(text: string, length: number): string {
  return hash("sha256", text, "base64url").slice(0, length);
}

/** Stands in for the offset of a record that is in no partition. */
export function offsetOf(text: string): number {
  return hash("sha256", text, "buffer").readUIntBE(0, 6);
}
