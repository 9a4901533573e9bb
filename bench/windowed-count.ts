import { runJava } from "../test/integration/support/java.js";
import { CLICKS } from "./support/apps.js";
import type { Usage } from "./support/function-process.js";
import { peer, runFunction, startBroker } from "./support/kafka.js";
import { checkSame, type Figures, median, medians, rounded } from "./support/measure.js";

/** What the construct gives a topic. */
const PARTITIONS = 6;
const ROUNDS = 3;

/** Each key's count for each minute, from the first record to the last result. */
export async function windowedCount(): Promise<Figures> {
  const broker = await startBroker();
  const { brokers } = broker.connection;
  const { records, keys, from, windows } = CLICKS;
  const results = keys * windows;
  const outputs: string[] = [];
  const usages: Usage[] = [];
  const rateOf = (count: (prefix: string) => Promise<number>) => async () => {
    const prefix = `run${outputs.length}-`;
    outputs.push(`${prefix}counts`);
    await broker.createTopics(outputs.slice(-1), PARTITIONS);
    return (1000 * records) / (await count(prefix));
  };
  try {
    await broker.fill("clicks", PARTITIONS, records, (n) => ({
      key: `user-${(n * 7) % keys}`,
      value: JSON.stringify({ page: `/products/${n % 977}`, ms: n % 400 }),
      timestamp: from + n,
    }));
    const recordsPerSecond = await medians(ROUNDS, {
      kafkaStreams: rateOf(async (prefix) =>
        Number(await runJava(peer("StreamsCounting", [brokers, prefix, results]))),
      ),
      spillway: rateOf(async (prefix) => {
        const usage = await runFunction(broker.connection, { pipeline: "counting", prefix, records, results });
        usages.push(usage);
        return usage.milliseconds;
      }),
    });
    const digests = await runJava(peer("TopicDigest", [brokers, ...outputs]));
    checkSame("windowedCount", Object.fromEntries(digests.trim().split("\n").entries()));
    return {
      ratio: rounded(recordsPerSecond.spillway / recordsPerSecond.kafkaStreams),
      recordsPerSecond,
      functionCpuSeconds: rounded(median(usages.map(({ cpuMilliseconds }) => cpuMilliseconds / 1000))),
      dynamoDbRequests: median(usages.map(({ dynamoDbRequests }) => dynamoDbRequests)),
    };
  } finally {
    await broker.stop();
  }
}
