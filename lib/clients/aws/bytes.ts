export type Bytes = string | ArrayBuffer | ArrayBufferView;

/** It shares the memory of what is not text. */
export function toBuffer(data: Bytes): Buffer {
  if (typeof data === "string") return Buffer.from(data);
  return ArrayBuffer.isView(data) ? Buffer.from(data.buffer, data.byteOffset, data.byteLength) : Buffer.from(data);
}
