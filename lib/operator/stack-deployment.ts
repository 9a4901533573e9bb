import { setTimeout as sleep } from "node:timers/promises";
import pMap from "p-map";
import { Aws } from "../clients/aws/aws.js";
import { type AwsAccess, isAwsError } from "../clients/aws/aws-service.js";
import { FunctionError, Functions, type Trigger } from "../clients/aws/functions.js";
import { messageOf } from "../definition/errors.js";
import { CONFIG_VARIABLE, type PipelineConfig } from "../runtime/config.js";
import type { Services } from "../runtime/runtime.js";
import { nameInApp } from "../runtime/topic-names.js";
import { setSourcePaused } from "../sources/source-state.js";
import { type Deployment, type RunningPipeline, servicesFor, succeeded, type Triggers } from "./deployment.js";
import { askThrough } from "./protocol.js";
import { UsageError } from "./usage-error.js";

/** A logical id spells out the construct's path. Other functions of the stack are not looked into. */
const WANTED = /Function(consume|retry|operator)Function/;
const NO_READER = "no Kafka trigger, so nothing is read. Deploy without readsKafka: false.";
const SETTLING = { pollMs: 1000, polls: 600 };

interface Found {
  readonly name: string;
  readonly role: string | undefined;
  readonly config: PipelineConfig;
}

/** Learns of the app from its functions' own variables, so there is no second description to keep true. */
export async function connectToStack(stack: string, access: AwsAccess, service?: string): Promise<Deployment> {
  const functions = new Functions(access);
  const found = chooseService(await findFunctions(stack, functions), stack, service);
  const nameOf = (role: string, pipeline?: string): string => {
    const match = found.find((it) => it.role === role && it.config.pipeline === pipeline);
    if (match) return match.name;
    throw new Error(`Stack "${stack}" lacks a ${role} function. Wait for its deployment to finish.`);
  };
  const aws = new Aws(access);
  const pipelines = found
    .filter(({ role }) => role === "consume")
    .map(({ name, config }) => ({
      ...servicesFor(config, aws),
      ...controls(functions, servicesFor(config, aws), name, nameOf("retry", config.pipeline)),
    }));
  return {
    pipelines,
    aws,
    stateTable: pipelines[0]?.config.stateTable ?? "",
    ask: askThrough((request) => functions.invoke(nameOf("operator"), request)),
    close: async () => void (await Promise.all([functions.close(), aws.close()])),
  };
}

async function findFunctions(stack: string, functions: Functions): Promise<Found[]> {
  const names: string[] = [];
  try {
    for await (const { logicalId, name } of functions.inStack(stack)) if (WANTED.test(logicalId)) names.push(name);
  } catch (error) {
    const message = `Could not read stack "${stack}": ${messageOf(error)}\nCheck its name, --profile and --region.`;
    throw isAwsError(error, "ValidationError") ? new UsageError(message) : new Error(message);
  }
  const open = async (name: string): Promise<Found[]> => {
    const { SPILLWAY_FUNCTION: role, [CONFIG_VARIABLE]: config } = await functions.variables(name);
    return config ? [{ name, role, config: JSON.parse(config) as PipelineConfig }] : [];
  };
  return (await pMap(names, open, { concurrency: 4 })).flat();
}

function chooseService(found: readonly Found[], stack: string, service: string | undefined): Found[] {
  const services = [...new Set(found.map(({ config }) => config.service))];
  if (services.length === 0) throw new UsageError(`Stack "${stack}" has no Spillway app.`);
  if (service === undefined ? services.length > 1 : !services.includes(service)) {
    throw new UsageError(`Stack "${stack}" has ${services.join(" and ")}. Choose with --service.`);
  }
  return found.filter(({ config }) => config.service === (service ?? services[0]));
}

function controls(
  functions: Functions,
  services: Services,
  consume: string,
  retry: string,
): Pick<RunningPipeline, "triggers" | "setPaused" | "retry"> {
  const { topicNames, feeder } = services.config;
  const list = async (): Promise<Trigger[]> => [
    ...(await functions.triggers(consume)),
    ...(await functions.triggers(retry)),
  ];
  return {
    async triggers() {
      const triggers = await list();
      const readers = triggers.flatMap(({ kafka }) =>
        kafka ? [{ ...kafka, topic: nameInApp(kafka.topic, topicNames) }] : [],
      );
      const problem = triggers.find((trigger) => trigger.problem)?.problem;
      const isCutOff = readers.length === 0 && !feeder;
      return { state: stateOf(triggers), problem: problem ?? (isCutOff ? NO_READER : undefined), readers };
    },
    async setPaused(paused) {
      if (feeder) await setSourcePaused(paused, services);
      for (let poll = 0; poll < SETTLING.polls; poll++) {
        const triggers = await list();
        if (stateOf(triggers) === (paused ? "paused" : "running")) return;
        // Lambda refuses to change one that is already changing, so that gets its turn in a later round.
        const wrong = triggers.filter(({ state }) => state === (paused ? "Enabled" : "Disabled"));
        for (const trigger of wrong) await functions.enable(trigger, !paused);
        await sleep(SETTLING.pollMs);
      }
      throw new Error(`The triggers of ${consume} and ${retry} are still changing. See them in Lambda's console.`);
    },
    retry: (event) =>
      functions.invoke(retry, event).then(succeeded, (error: unknown) => {
        if (error instanceof FunctionError) return false;
        throw error;
      }),
  };
}

function stateOf(triggers: readonly Trigger[]): Triggers["state"] {
  if (triggers.every(({ state }) => state === "Enabled")) return "running";
  return triggers.every(({ state }) => state === "Disabled") ? "paused" : "mixed";
}
