import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { SignatureV4 } from "@smithy/signature-v4";
import { TransientError } from "../../definition/errors.js";
import type { AwsAccess } from "./aws-service.js";
import { Sha256 } from "./sha256.js";

export interface UnsignedRequest {
  readonly origin: string;
  readonly method: string;
  /** With its query. */
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Buffer | undefined;
}

/** Proxies and tracers rewrite these on the way. */
const UNSIGNED = new Set(["traceparent", "tracestate", "accept-encoding"]);
const REGION_IN_HOST = /\.([a-z]{2}(?:-[a-z]+)+-\d+)\.(?:[\w-]+\.)?(?:amazonaws\.com(?:\.cn)?|on\.aws)$/;

/** Signs requests with the function's role. Import this file only when there is one to sign. */
export class Signer {
  readonly #access: AwsAccess;
  readonly #credentials: NonNullable<AwsAccess["credentials"]> | ReturnType<typeof defaultProvider>;

  constructor(access: AwsAccess) {
    this.#access = access;
    this.#credentials = access.credentials ?? defaultProvider(access.profile ? { profile: access.profile } : {});
  }

  /** Returns all the headers to send. */
  async sign(
    { origin, method, path: target, headers, body }: UnsignedRequest,
    { service, region: given }: { readonly service: string; readonly region?: string | undefined },
  ): Promise<Record<string, string>> {
    const { protocol, hostname, host } = new URL(origin);
    const region = given ?? REGION_IN_HOST.exec(hostname)?.[1] ?? this.#access.region ?? process.env.AWS_REGION;
    if (!region) throw new TransientError(`There is no region to sign requests to ${host} for. Set sigv4.region.`);
    const [, path = "", search] = /^([^?]*)(.*)$/.exec(target) ?? [];
    const fields = new URLSearchParams(search);
    const query = Object.fromEntries([...fields.keys()].map((name) => [name, fields.getAll(name)]));
    const credentials = this.#credentials;
    const signer = new SignatureV4({ service, region, credentials, sha256: Sha256, uriEscapePath: service !== "s3" });
    const request = { protocol, hostname, method, path, query, body, headers: { host, ...headers } };
    return (await signer.sign(request, { signingDate: new Date(), unsignableHeaders: UNSIGNED })).headers;
  }
}
