/** With less, the room that is left beside the heap is too small to risk. */
const LEAST_MEMORY_MB = 1024;
/** The heap's limit leaves out buffers and WebAssembly, so an instance that has once used more of its memory saves again. */
const MOST_USED = 2 / 3;
/** Fourfold, which is what V8 allows by itself on a larger machine. It never goes past halfway to the heap's limit. */
const GROWTH_PERCENT = 300;

let isGrowing = false;

/**
 * Under Lambda's limit for the heap, V8 saves memory by a full collection every few batches. A function pays for all of
 * its memory anyway, and for the time of those collections too.
 *
 * Call it after a batch: Node's own modules load more slowly once a flag has changed.
 */
export function letHeapGrow(): void {
  const memoryMb = Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE);
  const hasRoom = memoryMb >= LEAST_MEMORY_MB && process.resourceUsage().maxRSS / 1024 < MOST_USED * memoryMb;
  if (hasRoom === isGrowing) return;
  isGrowing = hasRoom;
  process.getBuiltinModule("node:v8").setFlagsFromString(`--heap-growing-percent=${hasRoom ? GROWTH_PERCENT : 0}`);
}
