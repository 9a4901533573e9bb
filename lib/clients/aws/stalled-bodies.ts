import type { IncomingMessage } from "node:http";

/** A body must bring this many bytes in each such period, so that one which trickles is given up too. */
const LEAST = { bytes: 10_000, perMs: 10_000 };

type Handler = (request: unknown) => Promise<{ response?: { body?: unknown } }>;

/** Middleware for an SDK client, whose own time-out ends when the headers have come. */
export function watchBody(next: Handler): Handler {
  return async (request) => {
    const result = await next(request);
    const body = result.response?.body;
    // An import of this module would also load Node's fetch, at every cold start.
    const http = process.getBuiltinModule("node:http");
    if (body instanceof http.IncomingMessage && !body.complete && !body.destroyed) giveUpIfStalled(body);
    return result;
  };
}

function giveUpIfStalled(body: IncomingMessage): void {
  const { socket } = body;
  let bytesRead = socket.bytesRead;
  const timer = setInterval(() => {
    const gained = socket.bytesRead - bytesRead;
    bytesRead += gained;
    if (body.complete) clearInterval(timer);
    // While bytes lie unread, it is the reader that is slow.
    else if (gained < LEAST.bytes && body.readableLength === 0) {
      // The SDK tries again after an error of this name.
      body.destroy(Object.assign(new Error("The answer from AWS stalled part of the way."), { name: "TimeoutError" }));
    }
  }, LEAST.perMs).unref();
  body.once("close", () => clearInterval(timer));
}
