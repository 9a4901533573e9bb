import { connect, isIP, type Socket } from "node:net";
import type { Broker, ISocketFactory } from "kafkajs";
import type { ClientSettings } from "./client.js";
import { REQUEST_TIMEOUT_MS } from "./requests.js";

/** The sockets to one broker, and kafkajs's client on top of them. */
export class BrokerSockets {
  /** Settles once it has connected and authenticated. */
  broker: Promise<Broker>;
  readonly #sockets = new Set<Socket>();
  #destroyed = false;

  constructor(address: string, settings: ClientSettings) {
    this.broker = this.#connect(address, settings);
  }

  /**
   * Unlike kafkajs's `disconnect`, this waits for no answer, and what is still unsent stays so.
   *
   * @param cause what whoever asks for the broker later is told.
   */
  destroy(cause?: Error): void {
    if (cause) (this.broker = Promise.reject(cause)).catch(() => undefined);
    this.#destroyed = true;
    for (const socket of this.#sockets) socket.destroy(new Error("The connection was given up."));
  }

  async #connect(address: string, settings: ClientSettings): Promise<Broker> {
    const { Broker, ConnectionPool, silentLogger: logger } = await import("./kafkajs.js");
    const [, host = address, port = "9092"] = /^\[?(.*?)\]?:(\d+)$/.exec(address) ?? [];
    const connectionPool = new ConnectionPool({
      ...settings,
      host,
      port: Number(port),
      logger,
      requestTimeout: REQUEST_TIMEOUT_MS,
      socketFactory: this.#openSocket,
    });
    const broker = new Broker({ connectionPool, logger });
    await broker.connect();
    return broker;
  }

  readonly #openSocket: ISocketFactory = ({ host, port, ssl, onConnect }) => {
    if (this.#destroyed) throw new Error("The connection was given up.");
    // TLS is loaded only now, since a function that writes no topic would pay for it at each cold start.
    const socket = ssl
      ? process
          .getBuiltinModule("node:tls")
          .connect({ host, port, servername: isIP(host) ? undefined : host, ...ssl }, onConnect)
      : connect({ host, port }, onConnect);
    this.#sockets.add(socket);
    return socket.setNoDelay().once("close", () => this.#sockets.delete(socket));
  };
}
