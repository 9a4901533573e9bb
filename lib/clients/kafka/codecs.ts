import { promisify } from "node:util";
import zlib from "node:zlib";
import type { Compression } from "../../definition/topic.js";

/** The numbers that a batch's attributes give them. */
export const CODEC = { none: 0, gzip: 1, snappy: 2, lz4: 3, zstd: 4 } as const;
const XERIAL_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const XERIAL_HEADER_BYTES = 16;

/** On batches of JSON, this is a fifth faster than the usual 3, and about as small. */
const ZSTD_LEVEL = 1;
const ZSTD_LEVEL_PARAMETER = 100;

/** It works on this thread. Another would report back only after the next slice of records, and so hold up the send. */
export async function compressorOf(compression: Compression): Promise<(bytes: Buffer) => Uint8Array> {
  switch (compression) {
    case "none":
      return (bytes) => bytes;
    case "gzip":
      return zlib.gzipSync;
    case "snappy":
      return (await import("snappyjs")).default.compress;
    case "zstd": {
      // Node has its own from 22.15 on. Told the size, it sets up no larger tables than that needs.
      const { zstdCompressSync } = zlib as { zstdCompressSync?: (bytes: Buffer, options: object) => Buffer };
      const params = { [ZSTD_LEVEL_PARAMETER]: ZSTD_LEVEL };
      if (zstdCompressSync) return (bytes) => zstdCompressSync(bytes, { pledgedSrcSize: bytes.length, params });
      const zstd = await (await import("@hpcc-js/wasm-zstd")).Zstd.load();
      return (bytes) => zstd.compress(bytes, ZSTD_LEVEL);
    }
  }
}

export async function decompress(codec: number, bytes: Buffer): Promise<Buffer> {
  switch (codec) {
    case CODEC.none:
      return bytes;
    case CODEC.gzip:
      return promisify(zlib.gunzip)(bytes);
    case CODEC.snappy: {
      const { default: snappy } = await import("snappyjs");
      return Buffer.concat(snappyBlocks(bytes).map((block) => snappy.uncompress(block)));
    }
    case CODEC.lz4:
      return Buffer.from((await import("lz4js")).default.decompress(bytes));
    case CODEC.zstd:
      return Buffer.from((await import("fzstd")).decompress(bytes));
    default:
      throw new Error(`It is compressed with codec ${codec}, which is unknown.`);
  }
}

/** Java's client frames its blocks as the xerial library does. librdkafka sends a single bare block. */
function snappyBlocks(bytes: Buffer): Buffer[] {
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return [bytes];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length; at += 4 + bytes.readUInt32BE(at)) {
    blocks.push(bytes.subarray(at + 4, at + 4 + bytes.readUInt32BE(at)));
  }
  return blocks;
}
