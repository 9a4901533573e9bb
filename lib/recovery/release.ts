import { inParallel } from "../clients/batching.js";
import { runEngine } from "../engine/engine.js";
import type { Outcome, WaitingJob } from "../records/job.js";
import type { Invocation } from "../runtime/batch.js";
import type { Services } from "../runtime/runtime.js";
import { Backlog } from "./backlog.js";
import { aheadOfBlock, type Bundle, bundleName, isLoose, type Jobs, type NewBundle, placeOf } from "./backlog-items.js";
import { afterCrash } from "./crash.js";
import { byOffset, wake, wakeFor } from "./held-keys.js";
import { unpack } from "./packing.js";
import { storeDeadLettered } from "./process.js";
import { report } from "./report.js";
import { sendRetryMessages, type Wake, wakeMessages } from "./retry-messages.js";
import { keepWaiting } from "./waiting.js";

const BUNDLES_PER_TURN = 25;
const RECORDS_PER_TURN = 2500;
const BYTES_PER_INVOCATION = 8_000_000;

/**
 * What follows when that many invocations have died on a key's first bundle. Each step narrows down the record at fault,
 * and holds only for the bundles that were there when it died, so that a key which was merely unlucky soon runs freely.
 */
const CRASHES = { runAlone: 2, suspectEveryBundle: 3, runOneBundle: 4, runOneRecord: 5, giveUp: 9 };

/** A held key that this invocation has claimed, with the first of its backlog. */
interface Turn {
  readonly hold: string;
  readonly crashes: number;
  readonly bundles: readonly { readonly bundle: Bundle; readonly jobs: readonly WaitingJob[] }[];
  /** What to run, in order. Bundles overlap if a batch was redelivered, and a record is here once. */
  readonly jobs: readonly WaitingJob[];
}

/**
 * Runs the records that wait behind these keys, as far as they get, and wakes each key again if any are left.
 *
 * @param alone the invocation has no other work, so a crash can be laid at this key's door.
 */
export async function releaseHolds(wakes: readonly Wake[], alone: boolean, invocation: Invocation): Promise<void> {
  const claimed: Bundle[] = [];
  try {
    await release(wakes, alone, claimed, invocation);
  } catch (error) {
    const backlog = new Backlog(invocation.runtime);
    await inParallel(claimed, (bundle) => backlog.unclaim(bundle).catch(() => undefined));
    throw error;
  }
}

async function release(
  wakes: readonly Wake[],
  alone: boolean,
  claimed: Bundle[],
  invocation: Invocation,
): Promise<void> {
  const { runtime, measures } = invocation;
  const backlog = new Backlog(runtime);
  const { turns, postponed, suspects } = await takeTurns(wakes, alone, claimed, invocation);
  const isolated = wakeMessages(suspects, 1).map((message) => ({ ...message, isolations: 1 }));
  await sendRetryMessages(isolated, "quarantine", runtime);

  const jobs = turns.flatMap((turn) => turn.jobs);
  const outcomes = await runEngine(jobs, invocation, keepWaiting);
  await storeDeadLettered(outcomes, runtime);
  report(outcomes, runtime, measures);
  const outcomeOf = new Map(outcomes.map((outcome) => [outcome.source, outcome]));
  const endings = turns.map((turn) => endTurn(turn, outcomeOf));

  // What is left is written before what it replaces is removed. A crash in between makes duplicates, not losses.
  await backlog.putBundles(endings.flatMap(({ written }) => written));
  await backlog.remove(endings.flatMap(({ removed }) => removed));

  // A wake that came while the key was claimed was dropped, so a key that seems empty is looked at once more.
  const refilled = await backlog.findHeld(endings.filter(({ next }) => !next).map(({ hold }) => hold));
  const again = endings.flatMap(({ hold, next }) => next ?? (refilled.has(hold) ? { hold, dueAt: 0 } : []));
  await wake([...postponed, ...again], runtime);
  const spent = endings.flatMap(({ replaced }) => replaced);
  await deleteObjects(spent, runtime);
}

async function takeTurns(
  wakes: readonly Wake[],
  alone: boolean,
  claimed: Bundle[],
  invocation: Invocation,
): Promise<{ turns: Turn[]; postponed: Wake[]; suspects: Wake[] }> {
  const backlog = new Backlog(invocation.runtime);
  const taken = { turns: [] as Turn[], postponed: [] as Wake[], suspects: [] as Wake[] };
  const latest = new Map(wakes.toSorted((a, b) => a.dueAt - b.dueAt).map((wake) => [wake.hold, wake]));
  let bytesLeft = BYTES_PER_INVOCATION;

  await inParallel(latest.values(), async (wake) => {
    const { hold, dueAt, isEarly } = wake;
    const { runnable, blockedFrom } = aheadOfBlock(await backlog.front(hold, BUNDLES_PER_TURN));
    const [first] = runnable;
    const now = Date.now();
    // A key that is not due has a wake of its own coming, and one that is claimed will be woken by its claimant.
    if (!first || first.dueAt > Math.max(now, dueAt) || first.claimedUntil > now) return;
    if (first.claims >= CRASHES.runAlone && !alone) return void taken.suspects.push(wake);
    if (bytesLeft <= 0) return void taken.postponed.push(wake);

    const bundles: Bundle[] = [];
    let records = 0;
    for (const item of runnable) {
      if (records >= RECORDS_PER_TURN || bytesLeft <= 0) break;
      bundles.push(item);
      records += item.count;
      bytesLeft -= item.bytes;
    }
    if (await backlog.claim(first, Math.ceil(now + invocation.remainingMs()))) {
      claimed.push(first);
      const dueBy = isLoose(hold) ? Math.max(now, dueAt) : Infinity;
      const turn = await openTurn(first, bundles, { blockedFrom, dueBy }, invocation.runtime);
      const jobs = turn.jobs.map((job) => (isEarly && job.progress.dueAt > now ? { ...job, isEarly } : job));
      taken.turns.push({ ...turn, jobs });
    }
  });
  return taken;
}

async function openTurn(
  { hold, claims: crashes }: Bundle,
  stored: readonly Bundle[],
  { blockedFrom, dueBy }: Record<"blockedFrom" | "dueBy", number>,
  services: Services,
): Promise<Turn> {
  const bundles = await inParallel(stored, async (bundle) => ({
    bundle,
    jobs: await unpack(bundle.records, services),
  }));
  const tried = crashes < CRASHES.suspectEveryBundle ? bundles : bundles.slice(0, 1);
  const copies = tried
    .flatMap(({ jobs }) => jobs)
    .filter(({ source, progress }) => source.offset < blockedFrom && progress.dueAt <= dueBy)
    .sort((a, b) => advancement(a) - advancement(b));
  const jobs = [...new Map(copies.map((job) => [placeOf(job.source), job])).values()].sort(byOffset);
  if (crashes < CRASHES.runOneRecord) return { hold, crashes, bundles, jobs };
  const condemn = (job: WaitingJob): WaitingJob => ({ ...job, progress: afterCrash(job.progress) });
  return { hold, crashes, bundles, jobs: crashes < CRASHES.giveUp ? jobs.slice(0, 1) : jobs.slice(0, 1).map(condemn) };
}

/** Of two copies of a record, the one that has come further wins. */
function advancement({ progress }: WaitingJob): number {
  return progress.redrives * 1e6 + progress.attempts;
}

interface Ending {
  readonly hold: string;
  readonly written: NewBundle[];
  readonly removed: string[];
  readonly replaced: Bundle[];
  /** For the first record that is left. */
  readonly next: Wake | undefined;
}

function endTurn({ hold, crashes, bundles, jobs }: Turn, outcomeOf: ReadonlyMap<unknown, Outcome>): Ending {
  const outcomeAt = new Map(jobs.map(({ source }) => [placeOf(source), outcomeOf.get(source)]));
  const written: Ending["written"] = [];
  const replaced: Bundle[] = [];
  const kept = new Set<string>();
  let next: Jobs | undefined;

  for (const [index, { bundle, jobs: before }] of bundles.entries()) {
    const [first, ...rest] = before.flatMap((job): WaitingJob[] => {
      const outcome = outcomeAt.get(placeOf(job.source));
      if (!outcome) return [job];
      return outcome.kind === "waiting" ? [outcome] : [];
    });
    const left: Jobs | undefined = first && [first, ...rest];
    if (left && (!next || byOffset(left[0], next[0]) < 0)) next = left;
    const claims = index === 0 ? claimsOfFirst(crashes) : claimsOfLater(crashes, bundle);
    // The first bundle holds the claim, so it is rewritten even if nothing in it changed.
    const unchanged = before.every(({ progress }, at) => progress === left?.[at]?.progress);
    if (index > 0 && unchanged && bundle.claims === claims) {
      kept.add(bundle.name);
      continue;
    }
    replaced.push(bundle);
    if (left) written.push({ hold, jobs: left, claims });
  }
  for (const bundle of written) kept.add(bundleName(bundle));
  const removed = replaced.map(({ name }) => name).filter((name) => !kept.has(name));
  return { hold, written, removed, replaced, next: next && wakeFor({ hold, jobs: next }) };
}

function claimsOfFirst(crashes: number): number {
  return crashes >= CRASHES.runOneRecord && crashes < CRASHES.giveUp ? CRASHES.runOneRecord : 0;
}

function claimsOfLater(crashes: number, { claims }: Bundle): number {
  if (crashes === CRASHES.suspectEveryBundle) return CRASHES.runOneBundle;
  return crashes < CRASHES.suspectEveryBundle || crashes >= CRASHES.giveUp ? 0 : claims;
}

async function deleteObjects(bundles: readonly Bundle[], { aws, config, telemetry }: Services): Promise<void> {
  const objects = bundles.flatMap(({ records }) => ("object" in records ? [records.object] : []));
  await inParallel(objects, (object) =>
    aws.objects.delete(config.bucket, object).catch(() => telemetry.log.warn("A spent object was left", { object })),
  );
}
