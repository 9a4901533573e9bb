import type { _Object as ListedObject } from "@aws-sdk/client-s3";
import { type AwsAccess, AwsService } from "./aws-service.js";
import { toBuffer } from "./bytes.js";
import type * as S3 from "./sdk/s3.js";

export class Objects {
  readonly s3: AwsService<typeof S3>;

  constructor(access: AwsAccess) {
    const emulated = access.endpointOf?.("S3") ?? process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL;
    this.s3 = new AwsService("S3", () => import("./sdk/s3.js"), access, { forcePathStyle: emulated !== undefined });
  }

  async put(bucket: string, key: string, body: string | Buffer, contentType: string): Promise<void> {
    await this.s3.call("PutObject", { Bucket: bucket, Key: key, Body: body, ContentType: contentType });
  }

  async get(bucket: string, key: string): Promise<Buffer> {
    const { Body } = await this.s3.call("GetObject", { Bucket: bucket, Key: key });
    return toBuffer((await Body?.transformToByteArray()) ?? new Uint8Array());
  }

  async delete(bucket: string, key: string): Promise<void> {
    await this.s3.call("DeleteObject", { Bucket: bucket, Key: key });
  }

  async *list(bucket: string, prefix: string): AsyncGenerator<string> {
    for await (const { Key } of this.describe(bucket, prefix)) if (Key !== undefined) yield Key;
  }

  async *describe(bucket: string, prefix: string): AsyncGenerator<ListedObject> {
    let token: string | undefined;
    do {
      const page = await this.s3.call("ListObjectsV2", { Bucket: bucket, Prefix: prefix, ContinuationToken: token });
      yield* page.Contents ?? [];
      token = page.NextContinuationToken;
    } while (token);
  }
}
