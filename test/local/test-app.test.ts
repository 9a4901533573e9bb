import { ListQueuesCommand, SQSClient } from "@aws-sdk/client-sqs";
import { PermanentError, pipeline } from "spillway";
import { expect, it, onTestFinished, vi } from "vitest";
import { input, outage, output, start, valuesOn } from "../support/apps.js";

it("points the app's own SDK clients at the emulators, and puts the environment back", async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("AWS_PROFILE", "production")
    .stubEnv("AWS_ACCESS_KEY_ID", "real")
    .stubEnv("AWS_ENDPOINT_URL_SQS", "http://127.0.0.1:1");
  const listing = pipeline("p")
    .from(input)
    .mapValue(async () => {
      const client = new SQSClient();
      const { QueueUrls } = await client.send(new ListQueuesCommand());
      return [(await client.config.credentials()).accessKeyId, QueueUrls?.length];
    });
  const run = await start(listing.to(output));
  await run.send(input, { value: 1 });
  expect(await valuesOn(run)).toEqual([["local", 5]]);
  await run.close();
  expect(process.env).toMatchObject({ AWS_PROFILE: "production", AWS_ACCESS_KEY_ID: "real" });
  expect(process.env).not.toHaveProperty("AWS_ENDPOINT_URL");
});

it("moves the clock that the app sees, and gives it back", async () => {
  const [realDate, before] = [Date, new Date()];
  const run = await start(
    pipeline("p")
      .from(input)
      .mapValue(() => [Date.now(), new Date().getTime()])
      .to(output),
  );
  await run.advance("2d");
  await run.send(input, { value: 1 });
  const [times] = (await valuesOn(run)) as number[][];
  expect(times!.map((time) => Math.round((time - before.getTime()) / 86_400_000))).toEqual([2, 2]);
  expect([before instanceof Date, new Date(5).getTime()]).toEqual([true, 5]);
  await run.close();
  expect(Date).toBe(realDate);
});

it("names what there is when asked for what there is not", async () => {
  const run = await start(pipeline("p").from(input).to(output));
  await expect(run.topic("ouy")).rejects.toThrow('no topic named "ouy". It has: in, out.');
  await expect(run.redrive("q")).rejects.toThrow('no pipeline named "q". It has: p.');
});

it("still counts a record as dead-lettered when its redrive has failed", async () => {
  let isMended = false;
  const database = outage(({ service }) => service === "DynamoDB");
  const rejecting = pipeline("p")
    .from(input)
    .peek(() => {
      if (!isMended) throw new PermanentError("no");
    });
  database.down = false;
  const run = await start(rejecting.to(output), { intercept: database.intercept });
  await run.send(input, { value: 1 });
  await run.advance("1h");
  isMended = database.down = true;
  await run.redrive();
  database.down = false;
  await run.drain();
  expect(run.counts.p).toEqual({ read: 1, delivered: 0, filtered: 0, deadLettered: 1, waiting: 0 });
  await run.redrive();
  expect(run.counts.p).toEqual({ read: 1, delivered: 1, filtered: 0, deadLettered: 0, waiting: 0 });
});

it("does not give up on ticks that only find the lease of one that failed", async () => {
  let losesReply = false;
  const run = await start(pipeline("p").from(input).window({ size: "1m" }).count("w").to(output), {
    async intercept({ input: request }, proceed) {
      const reply = await proceed(request);
      if (losesReply) throw new Error("The reply was lost.");
      return reply;
    },
  });
  await run.send(input, { key: "a", value: 1 });
  const [simulated] = run.simulation.pipelines;
  losesReply = true;
  await simulated!.tick();
  losesReply = false;
  for (let ticks = 0; ticks < 40; ticks++) await simulated!.tick();
  await run.drain();
  expect(await valuesOn(run)).toMatchObject([{ value: 1 }]);
});
