import { setMaxListeners } from "node:events";
import { performance } from "node:perf_hooks";
import { TransientError } from "../definition/errors.js";

/** A moment in this invocation. It goes by the monotonic clock, which neither skew nor a simulated clock moves. */
export class Deadline {
  readonly totalMs: number;
  readonly #at: number;
  readonly #abandoners = new Set<(error: Error) => void>();
  #controller: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(inMs: number) {
    this.totalMs = inMs;
    this.#at = performance.now() + inMs;
  }

  get remainingMs(): number {
    return Math.max(0, this.#at - performance.now());
  }

  get passed(): boolean {
    return performance.now() >= this.#at || this.#controller?.signal.aborted === true;
  }

  get signal(): AbortSignal {
    return this.#arm().signal;
  }

  /** Settles as `work` does, or fails transiently when the deadline comes first. */
  race<Result>(work: PromiseLike<Result>): Promise<Result> {
    const { signal } = this.#arm();
    return new Promise((resolve, reject) => {
      if (signal.aborted) reject(signal.reason as Error);
      this.#abandoners.add(reject);
      void Promise.resolve(work).then(
        (result) => (this.#abandoners.delete(reject), resolve(result)),
        (error: Error) => (this.#abandoners.delete(reject), reject(error)),
      );
    });
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }

  #arm(): AbortController {
    if (this.#controller) return this.#controller;
    const controller = (this.#controller = new AbortController());
    setMaxListeners(0, controller.signal);
    this.#timer = setTimeout(() => {
      const error = new TransientError(
        "It was still running when the function ran out of time. Give it a timeout, or raise the function's.",
      );
      // Work that listens to the signal hears first, and gets a turn to report a more exact failure.
      controller.abort(error);
      setImmediate(() => this.#abandoners.forEach((abandon) => abandon(error)));
    }, this.remainingMs);
    return controller;
  }
}
