import { groupBy } from "../clients/batching.js";
import { FEEDING_PARTITION, isFollowUp } from "../engine/follow-up.js";
import { laneOf } from "../records/consumer-record.js";
import { progressOf } from "../records/identity.js";
import type { Job, Waiting, WaitingJob } from "../records/job.js";
import type { Services } from "../runtime/runtime.js";
import { Backlog } from "./backlog.js";
import { blockName, dueAtOf, holdOf, type Jobs, looseHoldOf, type NewBundle } from "./backlog-items.js";
import { inPacks } from "./packing.js";
import { sendRetryMessages, type Wake, wakeMessages } from "./retry-messages.js";

/** A record with no key has no order to keep. */
export function keepsOrder({ source }: Job, { config }: Services): boolean {
  return config.ordered && typeof source.key === "string";
}

/** The others wait in the retry queue, where nothing can see them. */
export function waitsInBacklog(job: Job, services: Services): boolean {
  if (isFollowUp(job.source)) return job.source.partition === FEEDING_PARTITION;
  return keepsOrder(job, services) || services.config.feedsWindows === true;
}

/** Parts the jobs that may run from those whose key is held, which must join its backlog. */
export async function admit(
  jobs: readonly Job[],
  services: Services,
): Promise<{ free: readonly Job[]; behind: Waiting[] }> {
  if (!services.config.ordered) return { free: jobs, behind: [] };
  const lanes = groupBy(jobs, ({ source }) => laneOf(source));
  lanes.delete(undefined);
  const holds = new Map([...lanes.values()].map((own) => [holdOf((own[0] as Job).source), own]));
  const held = await new Backlog(services).findHeld(holds.keys());
  if (held.size === 0) return { free: jobs, behind: [] };
  const heldJobs = new Set([...held].flatMap((hold) => holds.get(hold) ?? []));
  return {
    free: jobs.filter((job) => !heldJobs.has(job)),
    behind: jobs
      .filter((job) => heldJobs.has(job))
      .map((job) => ({ kind: "waiting", source: job.source, progress: progressOf(job) })),
  };
}

/**
 * Adds the jobs to their keys' backlogs. Every key is then woken, even one that was already held: it may have been
 * released since that was checked.
 */
export async function hold(jobs: readonly WaitingJob[], services: Services): Promise<void> {
  const groups = groupBy(jobs, (job) =>
    keepsOrder(job, services) ? holdOf(job.source) : `${job.source.topic} ${job.source.partition}`,
  );
  const bundles = [...groups].flatMap(([hold, group]) => {
    const sorted = group.sort(byOffset) as unknown as Jobs;
    if (keepsOrder(sorted[0], services)) return [{ hold, jobs: sorted, claims: 0 }];
    return (inPacks(sorted) as unknown as Jobs[]).map((part) => ({ hold: looseHoldOf(part), jobs: part, claims: 0 }));
  });
  await new Backlog(services).putBundles(bundles);
  await wake(bundles.map(wakeFor), services);
}

export function wakeFor(bundle: Omit<NewBundle, "claims">): Wake {
  const dueAt = dueAtOf(bundle);
  const next = bundle.jobs.find(({ progress }) => progress.dueAt === dueAt);
  return { hold: bundle.hold, dueAt, awaits: next?.progress.awaits };
}

/** Lets keys go on that were waiting for these dead letters to be redriven or discarded. */
export async function liftBlocks(jobs: readonly Job[], services: Services): Promise<void> {
  const sources = jobs.filter((job) => keepsOrder(job, services)).map(({ source }) => source);
  await new Backlog(services).remove(sources.map(blockName));
  const wakes = [...new Set(sources.map(holdOf))].map((hold) => ({ hold, dueAt: 0 }));
  await wake(wakes, services);
}

export function wake(wakes: readonly Wake[], services: Services): Promise<void> {
  return sendRetryMessages(wakeMessages(wakes), "retry", services);
}

/** A follow-up's offset is a digest. */
export function byOffset({ source: a }: Job, { source: b }: Job): number {
  return (isFollowUp(a) ? a.timestamp - b.timestamp : 0) || a.offset - b.offset;
}
