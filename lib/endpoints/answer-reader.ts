import type { Dispatcher } from "undici";
import type { Answer, Exchange } from "./request.js";

type Controller = Dispatcher.DispatchController;

const NO_BODY = Buffer.alloc(0);

/** Gathers one answer for undici, and hangs up on one that is too slow or too long. */
export class AnswerReader implements Dispatcher.DispatchHandler {
  readonly #maxBytes: number;
  readonly #resolve: (answer: Answer | undefined) => void;
  readonly #reject: (error: Error) => void;
  readonly #timer: NodeJS.Timeout;
  readonly #chunks: Buffer[] = [];
  #bytes = 0;
  #status = 0;
  #headers: Answer["headers"] = {};
  #running: Controller | undefined;
  #isOver = false;

  /** @param resolve is given undefined if there was no whole answer in time. */
  constructor(
    { timeoutMs, maxBytes }: Exchange,
    resolve: (answer: Answer | undefined) => void,
    reject: (error: Error) => void,
  ) {
    this.#maxBytes = maxBytes;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#timer = setTimeout(() => {
      resolve(undefined);
      this.#hangUp();
    }, timeoutMs);
  }

  onRequestStart(controller: Controller): void {
    this.#running = controller;
    if (this.#isOver) this.#hangUp();
  }

  onResponseStart(_controller: Controller, status: number, headers: Answer["headers"]): void {
    this.#status = status;
    this.#headers = headers;
  }

  onResponseData(_controller: Controller, chunk: Buffer): void {
    this.#chunks.push(chunk);
    if ((this.#bytes += chunk.length) <= this.#maxBytes) return;
    this.onResponseEnd();
    this.#hangUp();
  }

  onResponseEnd(): void {
    clearTimeout(this.#timer);
    const body = this.#bytes === 0 ? NO_BODY : Buffer.concat(this.#chunks, Math.min(this.#bytes, this.#maxBytes));
    this.#resolve({ status: this.#status, headers: this.#headers, body, isCut: this.#bytes > this.#maxBytes });
  }

  onResponseError(_controller: Controller, error: Error): void {
    clearTimeout(this.#timer);
    this.#reject(error);
  }

  #hangUp(): void {
    this.#isOver = true;
    this.#running?.abort(new Error("The caller hung up."));
  }
}
