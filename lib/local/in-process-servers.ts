import { EventEmitter } from "node:events";
import type { Server } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { buildApp } from "fauxqs";
import type { InProcessServer } from "../clients/aws/in-process.js";
import { withClockSkew } from "./clock.js";

/** Dynalite checks that a request looks signed, and no more. */
const AS_IF_SIGNED = {
  authorization: "AWS4-HMAC-SHA256 Credential=local, SignedHeaders=host, Signature=local",
  "x-amz-date": "19700101T000000Z",
};

/** Gives dynalite the little of a request and a response that it uses. */
export function dynaliteInProcess(server: Server): InProcessServer {
  return whileListening(server, ({ headers, body }) => {
    const request = Object.assign(new EventEmitter(), {
      method: "POST",
      url: "/",
      headers: { ...headers, ...AS_IF_SIGNED },
    });
    return new Promise((resolve) => {
      const response = {
        statusCode: 200,
        setHeader: () => undefined,
        end: (text = "") => resolve({ statusCode: response.statusCode, headers: {}, body: Buffer.from(text) }),
      };
      server.emit("request", request, response);
      request.emit("data", body);
      request.emit("end");
    });
  });
}

export function fauxqsInProcess(app: ReturnType<typeof buildApp>): InProcessServer {
  return whileListening(app.server, async ({ headers, body }) => {
    const answer = await app.inject({ method: "POST", url: "/", headers, payload: body, validate: false });
    return {
      statusCode: answer.statusCode,
      headers: answer.headers as Record<string, string>,
      body: answer.rawPayload,
    };
  });
}

function whileListening(server: Server, serve: InProcessServer): InProcessServer {
  return async (request) => {
    // As over a socket, or a loop of calls would keep every timer from firing.
    await nextTurn();
    if (!server.listening) throw new Error("The embedded services have been closed.");
    // A service has its own clock, however far off that of its caller is.
    return withClockSkew(0, () => serve(request));
  };
}
