import { retryVisibilitySeconds } from "../runtime/queue-plan.js";
import type { Services } from "../runtime/runtime.js";
import { Backlog } from "./backlog.js";
import { aheadOfBlock, isLoose } from "./backlog-items.js";
import { wake } from "./held-keys.js";

export interface HoldSurvey {
  readonly keys: number;
  readonly records: number;
  /** The keys that wait for a dead letter to be redriven or discarded. */
  readonly blockedKeys: number;
  /** The keys and the loose bundles that can go on by themselves. */
  readonly runnable: number;
  readonly oldestAgeMs: number;
  /** The keys that should have been taken up long ago: their wake has died. */
  readonly forgotten: readonly string[];
}

export async function surveyHolds(services: Services): Promise<HoldSurvey> {
  const now = Date.now();
  const overdueBefore = now - retryVisibilitySeconds(services.config.timeoutSeconds) * 1000;
  const survey = { keys: 0, records: 0, blockedKeys: 0, runnable: 0, oldestAgeMs: 0, forgotten: [] as string[] };
  for await (const items of new Backlog(services).survey()) {
    const isKey = !items.some(({ hold }) => isLoose(hold));
    if (isKey) survey.keys++;
    for (const item of items) {
      if (isKey) survey.oldestAgeMs = Math.max(survey.oldestAgeMs, now - item.since);
      if (item.kind === "bundle") survey.records += item.count;
    }
    const [next] = aheadOfBlock(items).runnable;
    survey[next ? "runnable" : "blockedKeys"]++;
    if (next && Math.max(next.since, next.dueAt, next.claimedUntil) < overdueBefore) survey.forgotten.push(next.hold);
  }
  return survey;
}

/** The backstop that makes wakes disposable: no key stays held because a message or a function died. */
export async function sweepHolds(services: Services): Promise<HoldSurvey> {
  const survey = await surveyHolds(services);
  const wakes = survey.forgotten.map((hold) => ({ hold, dueAt: 0 }));
  await wake(wakes, services);
  return survey;
}
