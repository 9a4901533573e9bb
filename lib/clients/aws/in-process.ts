import { toBuffer } from "./bytes.js";

/** A request or an answer of a service that speaks JSON. */
interface Message {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

/** An emulator in this process, which can be asked without a socket. */
export type InProcessServer = (request: Message) => Promise<Message & { readonly statusCode: number }>;

/** What only a network or an account needs. With the socket, it is over half of the cost of a call to an emulator. */
export const NETWORK_MIDDLEWARE = [
  "httpAuthSchemeMiddleware",
  "httpSigningMiddleware",
  "getUserAgentMiddleware",
  "recursionDetectionMiddleware",
  "retryMiddleware",
];

interface SdkRequest {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Uint8Array;
}

/** The `requestHandler` of an SDK client that talks to such a server. */
export function inProcessHandler(server: InProcessServer): object {
  return {
    async handle({ headers, body }: SdkRequest) {
      return { response: await server({ headers, body: toBuffer(body) }) };
    },
  };
}
