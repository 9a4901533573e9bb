import type { MaybePromise } from "../definition/maybe-promise.js";
import type { Deadline } from "../runtime/deadline.js";

/** To all targets together. A function has 1,024 file descriptors. */
const MAX_SOCKETS = 500;

/** The time and the sockets that all the HTTP calls of one batch share. */
export class CallBudget {
  readonly #budgetsMs = new Map<Deadline, number>();
  readonly #waitingForSocket: (() => void)[] = [];
  #sockets = 0;

  /** The time that was left when the first call was made against that deadline. */
  budgetMs(deadline: Deadline): number {
    if (!this.#budgetsMs.has(deadline)) this.#budgetsMs.set(deadline, deadline.remainingMs);
    return this.#budgetsMs.get(deadline) ?? 0;
  }

  /** It must be given back. */
  takeSocket(): MaybePromise<void> {
    if (this.#sockets < MAX_SOCKETS) return void this.#sockets++;
    return new Promise((resolve) => this.#waitingForSocket.push(resolve));
  }

  giveBackSocket(): void {
    const next = this.#waitingForSocket.shift();
    if (next) next();
    else this.#sockets--;
  }
}
