import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import type { Attempt } from "../records/attempt.js";
import type { Recalled } from "./journal.js";
import type { Mark, Visitor } from "./marks.js";
import { type StateItem, stateItemName } from "./state-item.js";

/**
 * Undefined unless the key has already taken the record in. A record that has waited knows that by itself, and what it
 * saw, however long ago it was. Of one that is redelivered only the key knows.
 *
 * @param name what the record's progress calls this visit.
 */
export function recallVisit(
  attempt: Attempt,
  name: string,
  item: StateItem,
  visitor: Visitor,
  mark: Mark,
): MaybePromise<Recalled | undefined> {
  const view = attempt.viewOf(name);
  if (view) return { view };
  const { progress } = attempt;
  const recalling = item.recall(visitor, mark);
  const isListed = progress?.fromFormat1 && progress.delivered.includes(stateItemName(item.store, item.key));
  return isListed ? andThen(recalling, (recalled) => recalled ?? { view: undefined }) : recalling;
}
