import { expect, it, onTestFinished } from "vitest";
import { Aws } from "../../lib/clients/aws/aws.js";
import { simulateTime, withClockSkew } from "../../lib/local/clock.js";
import { accessTo, startEmbeddedServices } from "../../lib/local/embedded-services.js";

async function started() {
  const services = await startEmbeddedServices();
  const [inProcess, bySocket] = [new Aws(services.access), new Aws(accessTo(services))];
  let closing: Promise<unknown> | undefined;
  const close = () => (closing ??= Promise.all([inProcess.close(), bySocket.close()]).then(() => services.close()));
  onTestFinished(async () => void (await close()));
  const { QueueUrl = "" } = await inProcess.queues.sqs.call("CreateQueue", { QueueName: "queue" });
  return { inProcess, bySocket, QueueUrl, close };
}

it("holds the same data for a client in the process as for one on a socket", async () => {
  const { inProcess, bySocket, QueueUrl } = await started();
  await inProcess.queues.send(QueueUrl, [{ body: "déjà vu" }]);
  expect((await bySocket.queues.sqs.call("ReceiveMessage", { QueueUrl })).Messages).toMatchObject([
    { Body: "déjà vu" },
  ]);
});

it("gives both the same errors", async () => {
  const { inProcess, bySocket, QueueUrl } = await started();
  for (const { database, queues } of [inProcess, bySocket]) {
    await expect(database.get("missing", { pk: { S: "k" } })).rejects.toMatchObject({
      name: "ResourceNotFoundException",
    });
    await expect(queues.sqs.call("ReceiveMessage", { QueueUrl: `${QueueUrl}2` })).rejects.toMatchObject({
      name: "QueueDoesNotExist",
    });
  }
});

it("goes by its own clock, and not by that of an instance which is off", async () => {
  const { inProcess, QueueUrl } = await started();
  onTestFinished(simulateTime());
  await inProcess.queues.send(QueueUrl, [{ body: "later", delaySeconds: 600 }]);
  const { Messages = [] } = await withClockSkew(900_000, () =>
    inProcess.queues.sqs.call("ReceiveMessage", { QueueUrl }),
  );
  expect(Messages).toEqual([]);
});

it("answers no more once it is closed", async () => {
  const { inProcess, QueueUrl, close } = await started();
  await close();
  await expect(inProcess.queues.sqs.call("ReceiveMessage", { QueueUrl })).rejects.toThrow("have been closed");
});
