import type { Pipeline } from "../definition/pipeline.js";
import { sinkId } from "../definition/sink.js";
import type { Delivery } from "../records/attempt.js";
import type { Batch } from "../runtime/batch.js";
import { driverOf } from "../sinks/drivers.js";
import { FOLLOW_UP_SINK, sendFollowUps, type StoreWaiting } from "./follow-up.js";

export type Call = (delivery: Delivery) => Promise<unknown>;
export type Write = (deliveries: readonly Delivery[]) => Promise<void>;

/** The way to each of a pipeline's sinks, by the id that an output names it with. */
export type Routes = ReadonlyMap<string, { call?: Call; write?: Write }>;

export function routesOf(batch: Batch, storeWaiting: StoreWaiting): Routes {
  const routes = batch.runtime.pipeline.sinks.map((sink): [string, { call?: Call; write?: Write }] => {
    const driver = driverOf(sink);
    if ("call" in driver) return [sinkId(sink), { call: (delivery) => driver.call(sink, delivery, batch) }];
    return [sinkId(sink), { write: (deliveries) => driver.write(sink, deliveries, batch) }];
  });
  return new Map([
    ...routes,
    [FOLLOW_UP_SINK, { write: (deliveries) => sendFollowUps(deliveries, batch, storeWaiting) }],
  ]);
}

export function hasRoute({ sinks }: Pipeline, id: string): boolean {
  return id === FOLLOW_UP_SINK || sinks.some((sink) => sinkId(sink) === id);
}
