import { gunzipSync, gzipSync } from "node:zlib";

/** For a short text, setting up zlib's usual 256 KB of tables takes far longer than the work itself. */
const SHORT = { upTo: 8192, options: { windowBits: 11, memLevel: 4, chunkSize: 2048, level: 2 } };
/** Up to this size, a buffer comes from Node's pool and not from the system. */
const UNZIP_OPTIONS = { chunkSize: 4000 };

/** JSON, under gzip. */
export function zip(content: unknown): Buffer {
  const text = JSON.stringify(content);
  return gzipSync(text, text.length <= SHORT.upTo ? SHORT.options : {});
}

export function unzip<Content>(packed: Uint8Array): Content {
  return JSON.parse(gunzipSync(packed, UNZIP_OPTIONS).toString()) as Content;
}
