import type { Payload } from "../../definition/format.js";
import type { Compression } from "../../definition/topic.js";
import { CODEC, compressorOf } from "./codecs.js";
import { crc32c } from "./crc32c.js";
import type { OutgoingRecord } from "./producer.js";
import { Writer } from "./writer.js";

// kafkajs's own encoder cannot write a header with no value, reorders headers, takes a timestamp of 0 to mean now, and
// groups records in quadratic time. The format is small: https://kafka.apache.org/documentation/#recordbatch

const BATCH_HEADER_BYTES = 61;
const EMPTY_HEADER = new Uint8Array(BATCH_HEADER_BYTES);
const USUAL_OVERHEAD_BYTES = 120;
// Both are used without a pause, so one of each serves all sends.
const [batchWriter, keyWriter] = [new Writer(), new Writer()];
const AT = { length: 8, magic: 16, crc: 17, attributes: 21, lastOffset: 23, time: 27, maxTime: 35, producer: 43 };

/** The partition that Java's client picks for a key: its murmur2 hash, without the sign, modulo the count. */
export function partitionOfKey(key: Payload, partitions: number): number {
  const writer = keyWriter.restart();
  writer.append(key);
  const { bytes, length } = writer;
  const whole = length & ~3;
  let hash = 0x9747b28c ^ length;
  for (let at = 0; at < whole; at += 4) {
    const word = mix(bytes.readInt32LE(at));
    hash = mix(hash) ^ mix(word ^ (word >>> 24));
  }
  if (whole < length) hash = mix(hash ^ bytes.readUIntLE(whole, length - whole));
  hash = mix(hash ^ (hash >>> 13));
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitions;
}

function mix(value: number): number {
  return Math.imul(value, 0x5bd1e995);
}

/** One record batch, from a producer that is not idempotent. */
export async function encodeRecordBatch(
  records: readonly OutgoingRecord[],
  compression: Compression = "none",
): Promise<Buffer> {
  const compress = await compressorOf(compression);
  const baseTime = Math.trunc(records[0]?.timestamp ?? 0);
  const writer = batchWriter.restart();
  let maxTime = baseTime;
  for (let index = 0; index < records.length; index++) {
    const { key, value, headers, timestamp } = records[index] as OutgoingRecord;
    maxTime = Math.max(maxTime, Math.trunc(timestamp));
    const guess = (value?.length ?? 0) + USUAL_OVERHEAD_BYTES;
    const start = writer.openSized(guess);
    writer.varint(0); // No attribute of a record is in use.
    writer.varint(Math.trunc(timestamp) - baseTime);
    writer.varint(index);
    writer.payload(key);
    writer.payload(value);
    writer.varint(headers.length);
    for (const header of headers) {
      writer.payload(header[0]);
      writer.payload(header[1]);
    }
    writer.closeSized(start, guess);
  }

  const batch = Buffer.concat([EMPTY_HEADER, compress(writer.bytes.subarray(0, writer.length))]);
  batch.writeInt16BE(CODEC[compression], AT.attributes);
  batch.writeInt32BE(batch.length - AT.length - 4, AT.length);
  batch.writeInt8(2, AT.magic);
  batch.writeInt32BE(records.length - 1, AT.lastOffset);
  batch.writeBigInt64BE(BigInt(baseTime), AT.time);
  batch.writeBigInt64BE(BigInt(maxTime), AT.maxTime);
  // The producer's id, epoch and sequence are all -1.
  batch.fill(0xff, AT.producer, BATCH_HEADER_BYTES - 4);
  batch.writeInt32BE(records.length, BATCH_HEADER_BYTES - 4);
  batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc);
  return batch;
}
