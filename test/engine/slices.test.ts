import { pipeline } from "spillway";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, it } from "vitest";
import type { Interceptor } from "../../lib/clients/aws/aws-service.js";
import { input, output, range, start, valuesOn } from "../support/apps.js";
import { eventOf, extraInstance, sourceRecord } from "../support/handlers.js";

it("gathers slices while a send is under way, and keeps each key's order when such a send fails", async () => {
  const sizes: number[] = [];
  const intercept: Interceptor = async ({ operation, input: sent }, proceed) => {
    if (operation !== "Produce") return proceed(sent);
    const { length } = (sent as { records: unknown[] }).records;
    const isFirstLarge = length > 1000 && sizes.every((size) => size <= 1000);
    sizes.push(length);
    // Turns of the event loop, so that how many slices fit in does not depend on the machine.
    for (let turn = 0; turn < 20; turn++) await nextTurn();
    if (isFirstLarge) throw new Error("Kafka is down.");
    return proceed(sent);
  };
  const run = await start(pipeline("p", { ordering: "key" }).from(input).to(output), { timeout: "5m" });
  const values = range(40_000);
  const event = eventOf(...values.map((value) => sourceRecord(value, `k${value % 2}`, value)));
  const instance = extraInstance(run, { intercept });
  await instance.invoke("consume", event);
  await run.drain();

  // The last slice of 500, and as many of 250 as it takes to reach 3,000.
  expect([sizes[0], Math.max(...sizes)]).toEqual([500, 3000]);
  const written = (await valuesOn(run)) as number[];
  for (const rest of [0, 1]) {
    const isOwn = (value: number) => value % 2 === rest;
    expect(written.filter(isOwn)).toEqual(values.filter(isOwn));
  }

  sizes.length = 0;
  await instance.invoke("consume", eventOf(...range(1000).map((n) => sourceRecord(40_000 + n, "k2", n))));
  expect(sizes).toEqual([1000]);
});
