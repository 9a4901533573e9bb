import { groupBy, only } from "../clients/batching.js";
import type { Attempt, Delivery } from "../records/attempt.js";
import { laneOf } from "../records/consumer-record.js";
import type { Batch } from "../runtime/batch.js";
import type { Call, Routes, Write } from "./routes.js";

interface Calling {
  readonly call: Call;
  readonly delivery: Delivery;
}

/** Takes each delivery to its sink. Endpoints go first: they fail most, and what waits behind them is then not written. */
export async function deliver(attempts: readonly Attempt[], sinks: Routes, batch: Batch): Promise<void> {
  const routes = new Map([...sinks].map(([sink, route]) => [sink, { ...route, bulk: [] as Delivery[] }]));
  const calls: Calling[] = [];
  for (const attempt of inStateOrder(attempts)) {
    for (const delivery of attempt.deliveries ?? []) {
      const route = routes.get(delivery.output.sink);
      if (route?.call) calls.push({ call: route.call, delivery });
      else route?.bulk.push(delivery);
    }
  }

  const lanes = groupBy(calls, ({ delivery: { attempt } }) => laneOf(attempt.source) ?? attempt);
  await Promise.all([...lanes.values()].map((lane) => callInOrder(lane, batch)));
  await Promise.all([...routes.values()].flatMap(({ write, bulk }) => (write ? [writeAll(write, bulk)] : [])));
}

/**
 * Records of different keys can reach one key of a store in another order than the batch's. Their outputs follow that
 * order, so that the last update on a topic is the latest, as far as that keeps each key's own records in theirs.
 */
function inStateOrder(attempts: readonly Attempt[]): readonly Attempt[] {
  if (attempts.every(({ stateTurn }) => stateTurn === 0)) return attempts;
  const reached = new Map<string | Attempt, number>();
  const turns = attempts.map((attempt) => {
    const lane = laneOf(attempt.source) ?? attempt;
    const turn = Math.max(attempt.stateTurn, reached.get(lane) ?? 0);
    reached.set(lane, turn);
    return { attempt, turn };
  });
  return turns.sort((a, b) => a.turn - b.turn).map(({ attempt }) => attempt);
}

async function callInOrder(lane: readonly Calling[], { deadlines: { calls: deadline } }: Batch): Promise<void> {
  for (const { call, delivery } of lane) {
    if (!delivery.mayGo) continue;
    if (deadline.passed) return delivery.attempt.stopLane();
    try {
      await deadline.race(call(delivery));
      delivery.delivered();
    } catch (error) {
      delivery.failed(error);
    }
  }
}

async function writeAll(write: Write, candidates: readonly Delivery[]): Promise<void> {
  const deliveries = only(candidates, (delivery) => delivery.mayGo);
  if (deliveries.length === 0) return;
  try {
    await write(deliveries);
  } catch (error) {
    for (const delivery of deliveries) if (delivery.state === "pending" && delivery.mayGo) delivery.failed(error);
  }
}
