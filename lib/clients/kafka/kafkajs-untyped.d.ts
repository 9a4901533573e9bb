declare module "kafkajs/src/network/requestQueue/index.js" {
  export default class RequestQueue {
    pending: unknown[];
    scheduleCheckPendingRequests: (this: RequestQueue) => void;
  }
}

declare module "kafkajs/src/network/connectionPool.js" {
  const ConnectionPool: new (options: object) => object;
  export default ConnectionPool;
}

declare module "kafkajs/src/broker/index.js" {
  import type { Broker as PublicBroker } from "kafkajs";

  const Broker: new (options: { connectionPool: object; logger: object }) => PublicBroker;
  export default Broker;
}

declare module "kafkajs/src/protocol/encoder.js" {
  export default class Encoder {
    writeInt8(value: number): this;
    writeInt16(value: number): this;
    writeInt32(value: number): this;
    writeInt64(value: number): this;
    writeString(value: string | null): this;
    writeBytes(value: Buffer): this;
  }
}

declare module "kafkajs/src/protocol/error.js" {
  const errors: { createErrorFromCode(code: number): Error };
  export default errors;
}

declare module "snappyjs" {
  const snappy: { compress: (bytes: Buffer) => Buffer; uncompress(block: Buffer): Buffer };
  export default snappy;
}

declare module "lz4js" {
  const lz4: { decompress(frame: Uint8Array): Uint8Array };
  export default lz4;
}
