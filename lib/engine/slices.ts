import { isAsyncFunction } from "node:util/types";
import type { Pipeline } from "../definition/pipeline.js";
import { nodesOf, type TreeNode } from "../definition/tree.js";
import { laneOf } from "../records/consumer-record.js";
import type { Job } from "../records/job.js";
import { perInstance, type Runtime } from "../runtime/runtime.js";
import { storeUseOf } from "../state/state-cache.js";

/**
 * While an instance's young heap is still small, V8 would see nearly all of a large send survive a collection, and from
 * then on make every such object in the old heap, at a much greater cost. So at first each slice is sent by itself.
 * Later they are gathered for a send, and can be so small that what their steps make stays in the processor's cache.
 */
const SLICE_RECORDS = { atFirst: 500, later: 250, laterFrom: 30_000 };
/** Slicing a batch of up to this many would gain less than its second send costs. */
const SMALL_BATCH = 1000;
const ENOUGH_TO_SEND = 3000;
/** Stores are not declared. An instance is taken to use none once so many of its records have not. */
const RECORDS_WATCHED = 100;

/** The place after the last job of the slice that starts at `from`. A slice's steps all run before the next one's. */
export function endOfSlice(jobs: readonly Job[], from: number, runtime: Runtime): number {
  const plan = planOf(runtime);
  const isSerial = runtime.pipeline.concurrency === 1;
  if (!plan.mayShareStores || !(isSerial || storeUseOf(runtime).isSeen || plan.watched < RECORDS_WATCHED)) {
    if (!plan.isSliced) return jobs.length;
    const { atFirst, later, laterFrom } = SLICE_RECORDS;
    const most = plan.sliced < laterFrom ? atFirst : jobs.length > SMALL_BATCH ? later : SMALL_BATCH;
    const size = Math.min(jobs.length - from, most);
    plan.sliced += size;
    return from + size;
  }
  // A slice goes through the tree in stages, so a record's later stage would see what the next record's earlier one wrote.
  const lanes = new Set<string | undefined>();
  let end = from;
  for (; end < jobs.length; end++) {
    const lane = isSerial ? "" : laneOf((jobs[end] as Job).source);
    if (lane !== undefined && lanes.has(lane)) break;
    lanes.add(lane);
  }
  plan.watched += end - from;
  return end;
}

/** Whether so many records may be sent with the next slice, and not make that wait for the send which is under way. */
export function mayGather(count: number, runtime: Runtime): boolean {
  return planOf(runtime).sliced >= SLICE_RECORDS.laterFrom && count < ENOUGH_TO_SEND;
}

const planOf = /* @__PURE__ */ perInstance(({ pipeline }) => ({
  isSliced: gainsFromSlicing(pipeline),
  sliced: 0,
  mayShareStores: takesContextInTwoStages(pipeline.root),
  watched: 0,
}));

/**
 * Sending a large batch in slices lets its outputs die young, which spares the collector most of its work. A
 * pipeline that waits on anything but topics does better with the whole batch, whose reads and writes it can combine.
 */
function gainsFromSlicing({ sinks, root }: Pipeline): boolean {
  const waits = nodesOf(root).some((node) => node.kind === "stateful" || Object.values(node).some(isAsyncFunction));
  return !waits && sinks.every(({ kind }) => kind === "topic");
}

/** The results of a window that gives only final ones run later, by themselves. */
function takesContextInTwoStages(root: TreeNode): boolean {
  const stages = new Set<TreeNode>();
  const visit = (node: TreeNode | undefined, stage: TreeNode): void => {
    if (!node || node.kind === "to") return;
    if (node.kind === "stateful") {
      const { operator, next, late } = node;
      if (operator.kind !== "window" || operator.emits === "updates") visit(next, next);
      return visit(late, next);
    }
    const callbacks = Object.values(node).filter((part) => typeof part === "function") as (() => unknown)[];
    if (callbacks.some(({ length }) => length !== 1)) stages.add(stage);
    if (node.kind === "branch") for (const route of [node.matched, node.otherwise]) visit(route, stage);
    else if ("next" in node) visit(node.next, stage);
  };
  visit(root, root);
  return stages.size > 1;
}
