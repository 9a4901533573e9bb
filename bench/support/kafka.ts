import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { defineApp } from "spillway";
import { Aws } from "../../lib/clients/aws/aws.js";
import { kafkaProducer } from "../../lib/clients/kafka/broker-producer.js";
import { kafkaClient } from "../../test/integration/support/kafka-admin.js";
import type { KafkaConnection } from "../../lib/clients/kafka/connection.js";
import { DUMMY_CREDENTIALS, LOCAL_REGION, startEmbeddedServices } from "../../lib/local/embedded-services.js";
import { provision } from "../../lib/local/provision.js";
import { javaArguments, type JavaProgram } from "../../test/integration/support/java.js";
import { KAFKA_VERSION, startKafka } from "../../test/integration/support/kafka.js";
import { run } from "../../test/integration/support/processes.js";
import { PIPELINES } from "./apps.js";
import { compiled, functionEnvironment } from "./bundles.js";
import type { Task, Usage } from "./function-process.js";

/** Unlike the tests' JVMs, these keep their optimizing compiler. */
const FAST_JVM = ["-Xmx1g", "-XX:+UseParallelGC"];
/** Spillway's default, and the heap that Lambda gives a function of that size. */
const LAMBDA = { memoryMb: "1024", heap: ["--max-old-space-size=922", "--max-semi-space-size=51"] };

export function peer(
  name: string,
  args: unknown[],
  artifacts = [`org.apache.kafka:kafka-streams:${KAFKA_VERSION}`],
): JavaProgram {
  const source = fileURLToPath(new URL(`../peers/${name}.java`, import.meta.url));
  return { source, artifacts, args: args.map(String), jvmOptions: FAST_JVM };
}

export async function startBroker() {
  const broker = await startKafka({ jvmOptions: FAST_JVM });
  const connection: KafkaConnection = { brokers: broker.brokers, tls: false, authentication: { kind: "none" } };
  const aws = new Aws();
  const admin = (await kafkaClient(connection, aws)).admin();
  await admin.connect();
  const createTopics = (names: readonly string[], numPartitions: number) =>
    admin.createTopics({
      topics: names.map((topic) => ({ topic, numPartitions, configEntries: [{ name: "retention.ms", value: "-1" }] })),
    });
  return {
    connection,
    createTopics,
    async fill(
      topic: string,
      partitions: number,
      count: number,
      nth: (n: number) => { key: string; value: string; timestamp?: number },
    ) {
      await createTopics([topic], partitions);
      const producer = kafkaProducer(connection, aws);
      for (let from = 0; from < count; from += 2000) {
        const length = Math.min(2000, count - from);
        await producer.send(
          topic,
          Array.from({ length }, (_, index) => ({ timestamp: Date.now(), ...nth(from + index), headers: [] })),
        );
      }
      await producer.close();
    },
    async stop() {
      await admin.disconnect();
      await broker.stop();
    },
  };
}

/** Feeds a topic to one function instance as Lambda would. DynamoDB, SQS and S3 are emulated in this process. */
export async function runFunction(
  kafka: KafkaConnection,
  task: Omit<Task, "poller">,
  settings: Record<string, string> = {},
): Promise<Usage> {
  const services = await startEmbeddedServices();
  const aws = new Aws(services.access);
  try {
    const [pipeline, group] = [PIPELINES[task.pipeline](task.prefix), randomUUID()];
    const configs = await provision(defineApp({ name: "bench", pipelines: [pipeline] }), aws, 300, () => group);
    const poller = await javaArguments(
      peer("LambdaPoller", [kafka.brokers, pipeline.sources[0]?.name, task.records, group]),
    );
    const env = {
      ...functionEnvironment({ ...configs.get(pipeline.name), kafka, settings }),
      PATH: process.env.PATH,
      NODE_OPTIONS: process.env.BENCH_NODE_OPTIONS,
      AWS_LAMBDA_FUNCTION_MEMORY_SIZE: LAMBDA.memoryMb,
      AWS_REGION: LOCAL_REGION,
      AWS_ACCESS_KEY_ID: DUMMY_CREDENTIALS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: DUMMY_CREDENTIALS.secretAccessKey,
      AWS_ENDPOINT_URL: services.url,
      AWS_ENDPOINT_URL_DYNAMODB: services.dynamoDbUrl,
    };
    const program = [
      ...LAMBDA.heap,
      compiled("bench/support/function-process.ts"),
      JSON.stringify({ ...task, poller }),
    ];
    const output = await run(process.execPath, program, { env });
    return JSON.parse(output.trim().split("\n").at(-1) ?? "") as Usage;
  } finally {
    await aws.close();
    await services.close();
  }
}
