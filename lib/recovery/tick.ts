import { timedStepsOf } from "../definition/topology.js";
import type { StatefulNode } from "../definition/tree.js";
import { closeKeys } from "../engine/close-keys.js";
import { Batch, type Invocation } from "../runtime/batch.js";
import { ItemLease } from "../runtime/item-lease.js";
import type { Runtime } from "../runtime/runtime.js";
import {
  type Completeness,
  completenessKey,
  completenessOf,
  type Standard,
  standardOf,
} from "../state/completeness.js";
import { Timers } from "../state/timers.js";
import { type Probe, Prober } from "./probe.js";
import { sendRetryMessages, tickMessage } from "./retry-messages.js";
import { keepWaiting } from "./waiting.js";

const TIMERS_PER_SHARD = 50;
/** The schedule ticks once a minute. While a timer is about to be due, messages tick in between. */
const BETWEEN_SECONDS = [5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55];
/** A pipeline that is further behind than this, as a paused one is, gains nothing from those. */
const FAR_BEHIND_MS = 180_000;

interface StoredTime extends Completeness {
  readonly firstAskedAt: number;
  readonly probes: Partial<Record<Standard, Probe>>;
}

export interface Tick {
  /** How many results the windows and joins gave. */
  readonly results: number;
  /** When the next timer is due. */
  readonly nextAt: number;
  /** The same, for the steps whose input is complete up to now. The others wait for more than time. */
  readonly freeAt: number;
}

/**
 * Finds out how far the pipeline's input is complete, and closes the windows and joins that were ripe by then. Returns
 * undefined if another tick is under way.
 */
export async function tick(invocation: Invocation): Promise<Tick | undefined> {
  const { runtime, measures } = invocation;
  const steps = timedStepsOf(runtime.pipeline.root);
  const standards = [...new Set(steps.map(standardOf))];
  const clock = steps.length > 0 ? await TimeItem.lease(runtime, invocation.remainingMs()) : undefined;
  if (!clock) return undefined;
  const batch = new Batch(invocation);
  try {
    const obstacles = new Map<Standard, string | undefined>();
    try {
      for (const standard of standards) obstacles.set(standard, await advance(standard, clock, runtime));
      await clock.write({ heldBackBy: [...obstacles.values()].find(Boolean) });
    } finally {
      const upTo = Math.min(...standards.map((standard) => clock.time[standard]?.upTo ?? clock.time.firstAskedAt));
      measures.add("CompletenessLag", Math.max(0, Math.round((Date.now() - upTo) / 1000)));
    }
    const closings: { results: number; nextAt: number }[] = [];
    for (const step of steps) closings.push(await closeStep(step, clock.time[standardOf(step)]?.upTo ?? 0, batch));
    return {
      results: closings.reduce((sum, { results }) => sum + results, 0),
      nextAt: Math.min(...closings.map(({ nextAt }) => nextAt)),
      freeAt: Math.min(
        ...steps.map((step, at) => (obstacles.get(standardOf(step)) ? Infinity : Number(closings[at]?.nextAt))),
      ),
    };
  } finally {
    await batch.close();
    await clock.release();
  }
}

/** The tick of the schedule, which also arranges those of the minute that follows. */
export async function scheduledTick(invocation: Invocation): Promise<Tick | undefined> {
  const ticked = await tick(invocation);
  const now = Date.now();
  if (!ticked || (ticked.nextAt < now - FAR_BEHIND_MS && ticked.freeAt > now + 60_000)) return ticked;
  const times = BETWEEN_SECONDS.map((seconds) => now + seconds * 1000).filter((time) => time >= ticked.nextAt);
  await sendRetryMessages(times.map(tickMessage), "retry", invocation.runtime);
  return ticked;
}

/** Finishes the probe that is under way if it can, and then sends out another. Returns what holds that back. */
async function advance(standard: Standard, clock: TimeItem, runtime: Runtime): Promise<string | undefined> {
  const prober = new Prober(runtime, standard, clock.time.firstAskedAt);
  for (let probe = clock.time.probes[standard]; ; probe = undefined) {
    const isNew = !probe;
    if (!probe) {
      // Its moment is written first. A record that is taken in without seeing it was in Kafka before the ends are noted.
      probe = prober.start(Math.max(Date.now(), clock.time.askedAt + 1));
      await clock.write({ askedAt: probe.at });
    }
    const progress = await prober.advance(probe);
    const probes = { ...clock.time.probes, [standard]: "probe" in progress ? progress.probe : undefined };
    clock.time = { ...clock.time, probes, ...("reached" in progress && { [standard]: progress.reached }) };
    if ("probe" in progress) return progress.heldBackBy;
    if (isNew) return undefined;
  }
}

async function closeStep(step: StatefulNode, upTo: number, batch: Batch): Promise<{ results: number; nextAt: number }> {
  const timers = new Timers(step.name, batch.runtime);
  for (let results = 0; ;) {
    const first = await timers.first(TIMERS_PER_SHARD);
    const due = first.filter(({ dueAt }) => dueAt <= upTo);
    if (due.length === 0 || batch.deadlines.steps.passed) return { results, nextAt: first[0]?.dueAt ?? Infinity };
    results += await closeKeys(step, due, batch, keepWaiting);
  }
}

/** The item that holds a pipeline's time. One tick at a time has it, so that no result is sent twice for no reason. */
class TimeItem {
  time: StoredTime;
  readonly #lease: ItemLease;

  static async lease(runtime: Runtime, forMs: number): Promise<TimeItem | undefined> {
    const lease = await ItemLease.take(completenessKey(runtime.config.pipeline), forMs, runtime);
    return lease && new TimeItem(lease);
  }

  private constructor(lease: ItemLease) {
    const stored = completenessOf<StoredTime>(lease.before.time && lease.before);
    this.time = { firstAskedAt: Date.now(), probes: {}, ...stored };
    this.#lease = lease;
  }

  async write(changes: Partial<StoredTime>): Promise<void> {
    this.time = { ...this.time, ...changes };
    const isHeld = await this.#lease.write({ time: { S: JSON.stringify(this.time) } });
    if (!isHeld) throw new Error("Another tick has taken over the pipeline's time.");
  }

  release(): Promise<void> {
    return this.#lease.release();
  }
}
