/** With less, the room that is left beside the heap is too small to risk. */
const LEAST_MEMORY_MB = 1024;
/** Fourfold, which is what V8 allows by itself on a larger machine. It never goes past halfway to the heap's limit. */
const GROWTH_PERCENT = 300;

let isDecided = false;

/**
 * Under Lambda's limit for the heap, V8 saves memory by a full collection every few batches. A function pays for all of
 * its memory anyway, and for the time of those collections too.
 *
 * Call it after a batch: Node's own modules load more slowly once a flag has changed.
 */
export function letHeapGrow(): void {
  if (isDecided) return;
  isDecided = true;
  const hasRoom = Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) >= LEAST_MEMORY_MB;
  if (hasRoom) process.getBuiltinModule("node:v8").setFlagsFromString(`--heap-growing-percent=${GROWTH_PERCENT}`);
}
