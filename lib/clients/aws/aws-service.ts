import { messageOf, TransientError } from "../../definition/errors.js";
import { classify, unreadableAnswer } from "../../records/failure.js";
import { inProcessHandler, type InProcessServer, NETWORK_MIDDLEWARE } from "./in-process.js";
import { watchBody } from "./stalled-bodies.js";

/** One request that leaves the process. */
export interface ExternalCall<Input = unknown> {
  /** `SQS`, `DynamoDB`, `S3`, `Kafka`, `HTTP` and so on. */
  readonly service: string;
  readonly operation: string;
  readonly input: Input;
}

/** Stands around every external call. Local runs use it to watch the queues and to inject faults. */
export type Interceptor = <Input, Output>(
  call: ExternalCall<Input>,
  proceed: (input: Input) => Promise<Output>,
) => Promise<Output>;

export const passThrough: Interceptor = ({ input }, proceed) => proceed(input);

/** One interceptor around another. */
export function chain(outer: Interceptor = passThrough, inner: Interceptor = passThrough): Interceptor {
  return (call, proceed) => outer(call, (input) => inner({ ...call, input }, proceed));
}

/** How to reach AWS. What is left out follows the SDK's usual rules. */
export interface AwsAccess {
  readonly region?: string | undefined;
  readonly profile?: string | undefined;
  readonly credentials?: { readonly accessKeyId: string; readonly secretAccessKey: string } | undefined;
  /** The URL of an emulator for that service. */
  readonly endpointOf?: ((service: string) => string | undefined) | undefined;
  /** The emulator at that URL, if it is in this process. */
  readonly inProcess?: ((service: string, url: string | undefined) => InProcessServer | undefined) | undefined;
  readonly intercept?: Interceptor | undefined;
}

interface SdkClient {
  send(command: never): Promise<unknown>;
  destroy(): void;
  readonly config: object;
  readonly middlewareStack: { add(middleware: never, place: never): void; remove(name: string): boolean };
}

/** A file of `sdk/`: a client and only those commands that are used, so that bundles leave out the rest. */
interface SdkModule {
  readonly Client: new (config: object) => SdkClient;
}

type InputOf<Command> = Command extends new (input: never) => { input: infer Input } ? Input : never;
type OutputOf<Command> = Command extends new (input: never) => {
  resolveMiddleware(...parts: never[]): (request: never) => Promise<{ output: infer Output }>;
}
  ? Output
  : never;

// The SDK waits for ever by default, which would turn one dead connection into a function time-out.
const TIMEOUTS = { connectionTimeout: 3000, requestTimeout: 10_000, throwOnRequestTimeout: true };

/** Making a client costs as much as ten calls, and those of an emulator in this process hold nothing of their own. */
const inProcessClients = new WeakMap<InProcessServer, SdkClient>();

/** An SDK client that is loaded on first use: a healthy topic-to-topic function never pays for one. */
export class AwsService<Module extends SdkModule> {
  readonly #name: string;
  readonly #load: () => Promise<Module>;
  readonly #access: AwsAccess;
  readonly #options: object;
  #opened: Promise<{ module: Module; client: SdkClient }> | undefined;

  constructor(name: string, load: () => Promise<Module>, access: AwsAccess, options: object = {}) {
    this.#name = name;
    this.#load = load;
    this.#access = access;
    this.#options = options;
  }

  async call<Operation extends Exclude<keyof Module & string, "Client">>(
    operation: Operation,
    input: InputOf<Module[Operation]>,
  ): Promise<OutputOf<Module[Operation]>> {
    const blameAws = (error: unknown): never => {
      throw asOutage(error, `${this.#name}'s ${operation}`);
    };
    const { module, client } = await (this.#opened ??= this.#open()).catch(blameAws);
    const Command = module[operation] as new (input: unknown) => never;
    const send = (sent: unknown): Promise<unknown> => client.send(new Command(sent)).catch(blameAws);
    const intercept = this.#access.intercept ?? passThrough;
    return (await intercept({ service: this.#name, operation, input }, send)) as OutputOf<Module[Operation]>;
  }

  async close(): Promise<void> {
    (await this.#opened)?.client.destroy();
  }

  async #open(): Promise<{ module: Module; client: SdkClient }> {
    const module = await this.#load();
    const { region, profile, credentials, endpointOf } = this.#access;
    const given = {
      region,
      profile,
      credentials: credentials && { ...credentials },
      endpoint: endpointOf?.(this.#name),
    };
    const defined = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
    const config = { cacheMiddleware: true, ...defined, ...this.#options };
    const server = this.#access.inProcess?.(this.#name, given.endpoint);
    const client = server ? inProcessClient(module, config, server) : networkClient(module, config);
    makeQuickToCopy(client.config);
    return { module, client };
  }
}

/**
 * The SDK copies a client's config five times in each call. V8 keeps so large an object as a hash table, which is slow to
 * copy, until it has served as a prototype.
 */
function makeQuickToCopy(config: object): void {
  for (const name in Object.create(config)) if (name) break;
}

function networkClient({ Client }: SdkModule, config: object): SdkClient {
  const client = new Client({ requestHandler: TIMEOUTS, ...config });
  // Next to the socket, and so inside the SDK's own retries.
  client.middlewareStack.add(watchBody as never, { step: "deserialize", priority: "low" } as never);
  return client;
}

function inProcessClient({ Client }: SdkModule, config: object, server: InProcessServer): SdkClient {
  let client = inProcessClients.get(server);
  if (client) return client;
  inProcessClients.set(server, (client = new Client({ ...config, requestHandler: inProcessHandler(server) })));
  for (const name of NETWORK_MIDDLEWARE) client.middlewareStack.remove(name);
  return client;
}

/** No error of a call is the record's fault, whatever its type. A service's own keeps its name, which callers go by. */
function asOutage(error: unknown, call: string): unknown {
  const unreadable = unreadableAnswer(error);
  if (unreadable) return new TransientError(`${call} failed. ${unreadable}`);
  if (classify(error).kind !== "permanent") return error;
  return new TransientError(`${call} failed: ${messageOf(error)}`, { cause: error });
}

export function isAwsError(error: unknown, name: string): boolean {
  return (error as { name?: unknown } | null)?.name === name;
}
