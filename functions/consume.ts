import type { KafkaEvent } from "../lib/records/kafka-event.js";
import { consume } from "../lib/recovery/consume.js";
import { jobsOfBatch } from "../lib/recovery/kafka-batch.js";
import { letHeapGrow } from "../lib/runtime/heap.js";
import type { Runtime } from "../lib/runtime/runtime.js";
import { type Handler, measuredHandler } from "./handler.js";

/** The Kafka trigger. Returning lets Lambda commit the offsets, so it returns only when every outcome is stored. */
export function consumeHandler(runtime: Runtime): Handler<KafkaEvent, void> {
  return measuredHandler(runtime, async (event: KafkaEvent, scope) => {
    const jobs = jobsOfBatch(event, runtime);
    await consume(jobs, { runtime, ...scope });
    scope.measures.add("RecordsRead", jobs.length);
    letHeapGrow();
  });
}
