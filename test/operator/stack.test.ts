import { Stack } from "aws-cdk-lib";
import { defineApp, json, pipeline, topic } from "spillway";
import { describe, expect, it, onTestFinished } from "vitest";
import { connectToStack } from "../../lib/operator/stack-deployment.js";
import { CLUSTER_ARN, deploy, existingMsk, newStack } from "../cdk/support.js";
import { Synthesized } from "../cdk/template.js";
import { Resources } from "../integration/support/stack/template.js";
import { startControlPlane } from "./control-plane.js";

const stack = newStack();
const cluster = existingMsk(stack);
deploy(stack, { cluster });
const other = pipeline("other")
  .from(topic("other", { value: json() }))
  .drop();
deploy(stack, { cluster, app: defineApp({ name: "second", pipelines: [other] }) }, "Second");
const synthesized = new Synthesized(stack);
const resources = new Resources(synthesized.template, "test");

/** Every invocation answers with what `invoke` makes of the function's logical id. */
async function connect(
  name: string,
  service?: string,
  invoke: (id: string) => unknown = (id) => ({ result: id }),
  lastResult?: string,
) {
  const idOf = (type: string, name: string) => resources.ofType(type).find((it) => it.name === name)!.id;
  const disabled = new Set<string>();
  const plane = await startControlPlane("Test", resources, {
    lastResult,
    invoke: (name) => Promise.resolve(idOf("AWS::Lambda::Function", name)).then(invoke),
    enable: (name, on) =>
      Promise.resolve(disabled[on ? "delete" : "add"](idOf("AWS::Lambda::EventSourceMapping", name))),
  });
  onTestFinished(plane.close);
  const deployment = await connectToStack(name, { endpointOf: () => plane.url }, service);
  onTestFinished(() => deployment.close());
  return { ...deployment, disabled };
}

describe("a stack, through the SDK", () => {
  it("gives the chosen app's pipelines, groups and operator function", async () => {
    const { pipelines, ask } = await connect("Test", "Test-post");
    expect(pipelines.map(({ name }) => name)).toEqual(["sort", "ship"]);
    expect(await pipelines[1]!.triggers()).toEqual({
      state: "running",
      readers: [{ topic: "parcels.sorted", group: "Test-post.ship.parcels.sorted" }],
    });
    expect(await ask("topology")).toMatch(/^AppFunctionoperator/);
  });

  it("says what is wrong with a name", async () => {
    await expect(connect("Tset")).rejects.toMatchObject({
      name: "UsageError",
      message: /does not exist\nCheck its name/,
    });
    await expect(connect("Test")).rejects.toThrow("has Test-post and Test-second. Choose with --service.");
  });

  it("pauses only the triggers that run one pipeline's code", async () => {
    const { pipelines, disabled } = await connect("Test", "Test-post");
    await pipelines[0]!.setPaused(true);
    expect([...disabled].map((id) => id.slice(0, -8)).sort()).toEqual(
      ["Readerquarantine", "Readerretry", "Topicparcels", "Topicreturns"].map((part) => `AppPipelinesort${part}`),
    );
    await pipelines[0]!.setPaused(false);
    expect(disabled.size).toBe(0);
  });

  it("tells of a trigger that is on but cannot read", async () => {
    const { pipelines } = await connect("Test", "Test-post", undefined, "PROBLEM: SASL authentication failed.");
    expect(await pipelines[0]!.triggers()).toMatchObject({
      state: "running",
      problem: expect.stringContaining("SASL"),
    });
  });

  it("tells of a function that died", async () => {
    const { pipelines, ask } = await connect("Test", "Test-second", () => Promise.reject(new Error("Out of memory")));
    await expect(ask("topology")).rejects.toThrow(/The function .* failed: .*Out of memory/);
    expect(await pipelines[0]!.retry({ Records: [] })).toBe(false);
  });
});

it("finds a pipeline in a nested stack, and knows a stage's topic by the app's name for it", async () => {
  const outer = newStack();
  const staged = deploy(outer, { topicPrefix: "prod.", pipelines: { ship: { nestedStack: true } } });
  const { template } = new Synthesized(Stack.of(staged.pipeline("ship").logGroup));
  const inner = new Resources(template, "inner");
  for (const parameter of Object.keys(template.Parameters)) inner.refs.set(parameter, parameter);
  const unused = () => Promise.reject(new Error("Not expected."));
  const machinery = { nested: { Inner: inner }, invoke: unused, enable: unused };
  const plane = await startControlPlane("Test", new Resources(new Synthesized(outer).template, "outer"), machinery);
  onTestFinished(plane.close);
  const deployment = await connectToStack("Test", { endpointOf: () => plane.url });
  onTestFinished(() => deployment.close());
  expect(deployment.pipelines.map(({ name }) => name)).toEqual(["sort", "ship"]);
  expect((await deployment.pipelines[1]!.triggers()).readers).toEqual([
    { topic: "parcels.sorted", group: "Test-post.ship.prod.parcels.sorted" },
  ]);
});

it("tells of a pipeline that was deployed with no Kafka trigger", async () => {
  const idle = newStack();
  deploy(idle, { pipelines: { ship: { readsKafka: false } } });
  const unused = () => Promise.reject(new Error("Not expected."));
  const machinery = { invoke: unused, enable: unused };
  const plane = await startControlPlane("Test", new Resources(new Synthesized(idle).template, "idle"), machinery);
  onTestFinished(plane.close);
  const deployment = await connectToStack("Test", { endpointOf: () => plane.url });
  onTestFinished(() => deployment.close());
  const problems = await Promise.all(deployment.pipelines.map(async (it) => (await it.triggers()).problem));
  expect(problems).toEqual([undefined, expect.stringContaining("no Kafka trigger")]);
});

it("lets the operator function use the app's topics, see its groups, and reach no storage", () => {
  const { Statement } = synthesized.at("Second/Function-operator/Role/Grants").properties.PolicyDocument;
  const grants = Statement.flatMap(({ Action, Resource }) => [Action].flat().map((action) => `${action} ${Resource}`));
  const arn = (kind: string, name: string) => `${CLUSTER_ARN.replace(":cluster/", `:${kind}/`)}/${name}`;
  expect(new Set(grants.filter((grant) => !/^(ec2|logs):/.test(grant)))).toEqual(
    new Set([
      `kafka-cluster:Connect ${CLUSTER_ARN}`,
      ...["DescribeTopic", "DescribeTopicDynamicConfiguration", "ReadData", "WriteData"].map(
        (action) => `kafka-cluster:${action} ${arn("topic", "other")}`,
      ),
      `kafka-cluster:DescribeGroup ${arn("group", "Test-second.other.other")}`,
    ]),
  );
});
