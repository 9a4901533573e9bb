import { findOpen } from "../recovery/dead-letter-index.js";
import { readDeadLetter } from "../recovery/dead-letter-store.js";
import type { DeadLetter } from "../recovery/dead-letter.js";
import { pollQueue } from "./queue-poller.js";
import type { SimulatedPipeline } from "./simulated-pipeline.js";
import type { Simulation } from "./simulation.js";

/** Redrives these pipelines' dead letters, and runs all that is due. */
export async function redriveAll(pipelines: readonly SimulatedPipeline[], simulation: Simulation): Promise<void> {
  const moved = new Map<SimulatedPipeline, DeadLetter[]>();
  for (const pipeline of pipelines) moved.set(pipeline, await redriveToSource(pipeline));
  await simulation.settle();
  for (const [{ ledger, services }, letters] of moved) {
    // Where the redrive function failed, the letter stays what it was.
    const open = await findOpen([...new Set(letters.map(({ id }) => id))], services);
    const failed = letters.filter(({ id }) => open.has(id));
    ledger.stored(failed.map(({ original }) => ({ kind: "deadLettered", source: original.record })));
  }
}

/** What "Redrive to source queue" does, which the embedded SQS lacks: each body goes back, unchanged. */
async function redriveToSource({ services, ledger }: SimulatedPipeline): Promise<DeadLetter[]> {
  const { aws, config } = services;
  const letters: DeadLetter[] = [];
  for (let more = true; more;) {
    const { received, failed } = await pollQueue(aws, {
      queueUrl: config.queues.deadLetter,
      batchSize: 10,
      async invoke({ Records }) {
        for (const { body } of Records) {
          const letter = await readDeadLetter((JSON.parse(body) as { id: string }).id, services);
          ledger.redriven(letter.original.record);
          letters.push(letter);
        }
        await aws.queues.send(config.queues.exit, Records);
        return { batchItemFailures: [] };
      },
    });
    if (failed > 0) throw new Error(`${failed} dead letters of pipeline "${config.pipeline}" could not be redriven.`);
    more = received > 0;
  }
  return letters;
}
