import { type BlockList, isIP, type LookupFunction, type Socket } from "node:net";
import { createSecureContext } from "node:tls";
import { LRUCache } from "lru-cache";
import { buildConnector, Pool } from "undici";
import type { UnknownEndpoint } from "../definition/endpoint.js";
import { TransientError } from "../definition/errors.js";
import { ForbiddenAddressError, guardedLookup, isReachable } from "./address-guard.js";
import { AnswerReader } from "./answer-reader.js";
import type { Credentials, TlsMaterial } from "./credentials.js";
import { tolerateContinue } from "./interim.js";
import type { Answer, Exchange, Transport } from "./request.js";
import { openTunnel } from "./tunnel.js";

/** A function has 1,024 file descriptors, and each pool keeps its idle sockets for a few seconds. */
const MAX_POOLS = 200;

/** How one endpoint's connections are made. */
interface Dialer {
  readonly name: string;
  readonly material: string;
  readonly connect: buildConnector.connector;
}

type Way = Pick<Credentials, "tls" | "proxy">;

/** One instance's pools. This file loads undici, so import it only when there is a call to make. */
export class Connections {
  readonly #dialers = { guarded: new WeakMap<UnknownEndpoint, Dialer>(), free: new WeakMap<UnknownEndpoint, Dialer>() };
  readonly #pools = new LRUCache<string, Pool>({ max: MAX_POOLS, dispose: (pool) => pool.close(() => undefined) });
  #dialersMade = 0;

  /**
   * After a rotation of the TLS material or the proxy, calls get new connections and the old ones idle out.
   *
   * @param allowed undefined if every address is.
   */
  transport(endpoint: UnknownEndpoint, way: Way, allowed: BlockList | undefined): Transport {
    const material = JSON.stringify([way.tls, way.proxy]);
    const dialers = allowed ? this.#dialers.guarded : this.#dialers.free;
    const known = dialers.get(endpoint);
    const dialer =
      known?.material === material
        ? known
        : { name: String(++this.#dialersMade), material, connect: connector(endpoint, way, allowed) };
    dialers.set(endpoint, dialer);
    return (exchange) => this.#exchange(dialer, exchange);
  }

  /** A redirect is an answer like any other. */
  #exchange({ name, connect }: Dialer, exchange: Exchange): Promise<Answer | undefined> {
    const { origin, method, path, headers, body } = exchange;
    const poolName = `${name} ${origin}`;
    let pool = this.#pools.get(poolName);
    if (!pool) this.#pools.set(poolName, (pool = new Pool(origin, { connect, headersTimeout: 0, bodyTimeout: 0 })));
    return new Promise((resolve, reject) => {
      pool.dispatch({ origin, method, path, headers, body }, new AnswerReader(exchange, resolve, reject));
    });
  }
}

function connector(endpoint: UnknownEndpoint, { tls, proxy }: Way, allowed: BlockList | undefined): Dialer["connect"] {
  const {
    options: { resolve },
    rules,
  } = endpoint;
  const lookup = guardedLookup(resolve, allowed);
  const connect = buildConnector({
    timeout: rules.connectTimeoutMs,
    lookup,
    secureContext: secureContext(endpoint, tls),
  });
  const open = async (options: buildConnector.Options): Promise<Socket> => {
    const { hostname, protocol, port } = options;
    // A socket does not look up an address that is written out.
    if (allowed && isIP(hostname) !== 0 && !isReachable(hostname, allowed)) throw new ForbiddenAddressError(hostname);
    let httpSocket: Socket | undefined;
    if (proxy) {
      // The proxy is given the address that was checked, or it could find another under the same name.
      const host = (allowed ?? resolve) && isIP(hostname) === 0 ? await addressOf(hostname, lookup) : hostname;
      httpSocket = await openTunnel(
        proxy,
        host,
        port || (protocol === "https:" ? "443" : "80"),
        rules.connectTimeoutMs,
      );
      if (protocol !== "https:") return httpSocket;
    }
    return new Promise((resolve, reject) =>
      connect({ ...options, ...(httpSocket && { httpSocket }) }, (error, socket) =>
        error ? reject(error) : resolve(socket),
      ),
    );
  };
  return (options, done) => {
    open(options).then(
      (socket) => (tolerateContinue(socket), done(null, socket)),
      (error: Error) => done(error, null),
    );
  };
}

function addressOf(hostname: string, lookup: LookupFunction): Promise<string> {
  return new Promise((resolve, reject) =>
    lookup(hostname, {}, (error, address) => (error ? reject(error) : resolve(address as string))),
  );
}

function secureContext({ name }: UnknownEndpoint, tls: TlsMaterial): ReturnType<typeof createSecureContext> {
  try {
    return createSecureContext({ ...tls, minVersion: "TLSv1.2" });
  } catch (error) {
    const { code } = error as { code?: string };
    throw new TransientError(
      `The client certificate of endpoint "${name}" cannot be used (${code}). Check that it and its key are matching PEM.`,
    );
  }
}
