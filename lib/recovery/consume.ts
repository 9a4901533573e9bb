import { LRUCache } from "lru-cache";
import type { Job } from "../records/job.js";
import { formatPartition } from "../records/version.js";
import type { Invocation } from "../runtime/batch.js";
import { perInstance } from "../runtime/runtime.js";
import { processJobs } from "./process.js";
import { rescueWaitingBatches } from "./rescue.js";

/** By partition, the offset that follows the last batch which this instance has stored. */
const nextOffsetsOf = /* @__PURE__ */ perInstance(() => new LRUCache<string, number>({ max: 10_000 }));

/** Runs a batch from Kafka. In an ordered pipeline, any batch that Lambda gave up on takes its place in line first. */
export async function consume(jobs: readonly Job[], invocation: Invocation): Promise<void> {
  const { runtime, measures } = invocation;
  if (!runtime.config.ordered) return processJobs(jobs, invocation);

  const nextOffsets = nextOffsetsOf(runtime);
  const spans = new Map<string, { first: number; last: number }>();
  for (const { source } of jobs) {
    const span = spans.get(formatPartition(source));
    if (span) span.last = source.offset;
    else spans.set(formatPartition(source), { first: source.offset, last: source.offset });
  }
  const mayFollowGap = [...spans].some(([partition, { first }]) => first !== (nextOffsets.get(partition) ?? 0));
  if (mayFollowGap) await rescueWaitingBatches(runtime, measures);
  await processJobs(jobs, invocation);
  for (const [partition, { last }] of spans) nextOffsets.set(partition, last + 1);
}
