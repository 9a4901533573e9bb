import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { promisify } from "node:util";
import dynalite from "dynalite";
import { buildApp } from "fauxqs";
import type { AwsAccess } from "../clients/aws/aws-service.js";
import { dynaliteInProcess, fauxqsInProcess } from "./in-process-servers.js";

export const DUMMY_CREDENTIALS = { accessKeyId: "local", secretAccessKey: "local" } as const;
export const LOCAL_REGION = "us-east-1";

export interface Emulators {
  /** Serves SQS and S3. */
  readonly url: string;
  readonly dynamoDbUrl: string;
}

export interface EmbeddedServices extends Emulators {
  readonly access: AwsAccess;
  close(): Promise<void>;
}

export function accessTo({ url, dynamoDbUrl }: Emulators): AwsAccess {
  return {
    region: LOCAL_REGION,
    credentials: DUMMY_CREDENTIALS,
    endpointOf: (service) => (service === "DynamoDB" ? dynamoDbUrl : url),
  };
}

/** DynamoDB, SQS and S3, in memory and on loopback. */
export async function startEmbeddedServices(): Promise<EmbeddedServices> {
  const database = dynalite({ createTableMs: 0 }).listen(0, "127.0.0.1");
  // The server shares its thread with the app, so a busy step could otherwise see its connections time out.
  database.keepAliveTimeout = 0;
  await once(database, "listening");
  const dynamoDbUrl = `http://127.0.0.1:${(database.address() as AddressInfo).port}`;
  // `startFauxqs` would listen on every interface.
  const queuesAndObjects = buildApp({ logger: false });
  const url = await queuesAndObjects.listen({ host: "127.0.0.1", port: 0 });
  const inProcess = new Map([
    [`DynamoDB ${dynamoDbUrl}`, dynaliteInProcess(database)],
    [`SQS ${url}`, fauxqsInProcess(queuesAndObjects)],
  ]);
  return {
    url,
    dynamoDbUrl,
    access: { ...accessTo({ url, dynamoDbUrl }), inProcess: (service, at) => inProcess.get(`${service} ${at}`) },
    async close() {
      const closing = promisify(database.close.bind(database))();
      database.closeAllConnections();
      await Promise.all([closing, queuesAndObjects.close()]);
    },
  };
}
