import { createHash, createHmac, createSecretKey, type Hash, type Hmac, type KeyObject } from "node:crypto";
import { LRUCache } from "lru-cache";
import { type Bytes, toBuffer } from "./bytes.js";

/** On Node 24 an HMAC takes many times as long to set up from bytes, and one key signs all of a day's requests. */
const secretKeys = new LRUCache<Bytes, KeyObject>({ max: 32 });

/** SHA-256 and its HMAC, as the SDK's signer takes them. */
export class Sha256 {
  readonly #hash: Hash | Hmac;

  constructor(key?: Bytes) {
    this.#hash = key ? createHmac("sha256", secretKeyOf(key)) : createHash("sha256");
  }

  update(data: Bytes): void {
    this.#hash.update(typeof data === "string" ? data : toBuffer(data));
  }

  digest(): Promise<Uint8Array> {
    return Promise.resolve(this.#hash.digest());
  }
}

function secretKeyOf(bytes: Bytes): KeyObject {
  let key = secretKeys.get(bytes);
  if (!key) secretKeys.set(bytes, (key = createSecretKey(toBuffer(bytes))));
  return key;
}
