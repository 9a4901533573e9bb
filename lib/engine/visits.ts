import { groupBy } from "../clients/batching.js";
import type { StatefulNode } from "../definition/tree.js";
import type { Attempt } from "../records/attempt.js";
import type { Reply, Visit } from "../state/fold.js";
import type { Visitor } from "../state/marks.js";
import type { Input } from "../state/operators/rule.js";
import { stateItemName } from "../state/state-item.js";
import { byVisit } from "./elements.js";
import type { Arrival, Evaluation } from "./evaluation.js";

/** Those of a record's arrivals that go to one key together. */
export class RecordVisit implements Visit {
  readonly attempt: Attempt;
  readonly arrivals: readonly Arrival[];
  readonly node: StatefulNode;
  readonly key: string;
  reply: Reply | undefined;
  readonly #evaluation: Evaluation;
  readonly #number: number;

  /** @param number above 0 for elements that mended code has added. */
  constructor(evaluation: Evaluation, arrivals: readonly Arrival[], number: number) {
    this.attempt = evaluation.attempt;
    this.arrivals = arrivals;
    ({ node: this.node, key: this.key } = arrivals[0] as Arrival);
    this.#evaluation = evaluation;
    this.#number = number;
  }

  get name(): string {
    return visitName(stateItemName(this.node, this.key), this.#number);
  }

  visitor(): Visitor {
    const first = this.#evaluation.visitor("step");
    return this.#number === 0 ? first : { ...first, origin: `${first.origin}\n${this.#number}`, inFormat1: () => "" };
  }

  inputs(): [Input, ...Input[]] {
    const { route } = this.#evaluation;
    return this.arrivals.map(({ envelope: { record, version }, side, marked }) => ({
      record,
      version,
      side,
      route,
      marked,
    })) as [Input];
  }
}

export function visitsOf(evaluation: Evaluation): RecordVisit[] {
  const { attempt, arrivals = [] } = evaluation;
  if (arrivals.length === 1 && !attempt.progress?.redrives) return [new RecordVisit(evaluation, arrivals, 0)];
  return [...groupBy(arrivals, ({ node, key }) => stateItemName(node, key))].flatMap(([item, all]) => {
    const parts = attempt.progress?.redrives ? byVisit(all, (visit) => attempt.viewOf(visitName(item, visit))) : [all];
    return parts.map((part, number) => new RecordVisit(evaluation, part, number));
  });
}

function visitName(item: string, number: number): string {
  return number === 0 ? item : `${number} ${item}`;
}
