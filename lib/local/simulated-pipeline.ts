import type { Aws } from "../clients/aws/aws.js";
import type { Pipeline } from "../definition/pipeline.js";
import { isTimed } from "../definition/topology.js";
import type { Outcome } from "../records/job.js";
import { queuePlan, type QueueSpec } from "../runtime/queue-plan.js";
import type { Services } from "../runtime/runtime.js";
import type { Agenda } from "./agenda.js";
import type { Chaos } from "./chaos.js";
import { sendToFailureDestination } from "./failure-destination.js";
import type { EventOf, LocalRole, ResultOf } from "./handlers.js";
import { Instance, type InstanceParts } from "./instance.js";
import { Ledger } from "./ledger.js";
import type { TopicLog } from "./memory-topics.js";
import { pollQueue } from "./queue-poller.js";
import { SimulatedPoller } from "./simulated-poller.js";
import { SimulatedSource } from "./simulated-source.js";

/** Failures in a row, after which the run gives up: something that it stands on is broken for good. */
const MAX_FAILURES = 30;
/** Under chaos, so many pollers race each other through a topic's partitions. */
const RACING_POLLERS = 3;

export interface PipelineParts extends Omit<InstanceParts, "onStored"> {
  /** For the pollers, which stand in for AWS and so suffer no faults. */
  readonly aws: Aws;
  readonly agenda: Agenda;
  readonly chaos: Chaos | undefined;
  readonly expectsDuplicates: boolean;
}

/** One pipeline's functions, and the event-source mappings and schedules that feed them. */
export class SimulatedPipeline {
  readonly ledger: Ledger;
  /** Set when an instance has died, and cleared by whoever lets the time pass that Lambda would take to notice. */
  hasLostInstance = false;
  /** While set, the triggers that run the app's code are off. */
  isPaused = false;
  /** Until then Lambda refuses to invoke the functions that run the app's code, as when it throttles them. */
  refusesUntil = 0;
  /** When a tick may next close something. */
  nextTickAt = Infinity;
  /** In use only if the pipeline is that of a source. */
  readonly schedule = new SimulatedSource((event) => this.#invoke("source", event, { spared: false }));
  #parts: PipelineParts;
  readonly #idle = new Map<LocalRole, Instance[]>();
  readonly #pollers = new Map<string, SimulatedPoller[]>();
  readonly #failures = { rescue: 0, tick: 0 };

  constructor(parts: PipelineParts) {
    this.ledger = new Ledger({ expectsDuplicates: parts.expectsDuplicates });
    this.#parts = parts;
  }

  get pipeline(): Pipeline {
    return this.#parts.pipeline;
  }

  /** For reading what the pipeline has stored. */
  get services(): Services {
    const { config, aws, telemetry } = this.#parts;
    return { config, aws, telemetry };
  }

  /** Each of these does one invocation's work if there is any, and says whether there was. */
  get mappings(): (() => Promise<boolean>)[] {
    const { config, chaos } = this.#parts;
    const queues = queuePlan(config.timeoutSeconds)
      .filter(({ reader }) => !this.isPaused || reader?.role !== "retry")
      .toReversed();
    // Under chaos, two pollers of the retry queue can race each other.
    const pollers = chaos ? [...queues, ...queues.filter(({ role }) => role === "retry")] : queues;
    const topics = this.isPaused ? [] : this.pipeline.sources.flatMap(({ name }) => this.#pollersOf(name));
    return [...topics.map((poller) => () => poller.poll()), ...pollers.map((queue) => () => this.#poll(queue))];
  }

  /** How much of the topic this pipeline is done with. */
  committed(log: TopicLog): number {
    if (!this.pipeline.sources.some(({ name }) => name === log.name)) return log.length;
    return Math.min(...this.#pollersOf(log.name).map(({ committed }) => committed));
  }

  hasRead(topic: string, ends: readonly number[]): boolean {
    return this.#pollersOf(topic).every((poller) => poller.hasRead(ends));
  }

  sweep(): Promise<void> {
    return this.#invoke("sweep", {}, { spared: true });
  }

  async tick(): Promise<void> {
    if (!isTimed(this.pipeline)) return;
    const ticked = await this.#invoke("tick", { tick: "once" }, { spared: false }).catch(() => {
      // Only this counts. A tick that finds the lease of one that died has not failed, however often it comes.
      this.#failures.tick++;
    });
    this.nextTickAt = ticked ? Math.max(ticked.freeAt, Date.now() + 1) : Date.now() + 60_000;
    if (ticked || this.#isRefusing) this.#failures.tick = 0;
  }

  /** Throws if the pipeline's functions keep failing in a way that would never let the run end. */
  checkHealth(): void {
    if (Math.max(this.#failures.rescue, this.#failures.tick) <= MAX_FAILURES) return;
    throw new Error(`Pipeline "${this.pipeline.name}" cannot store its records, and the run cannot end. See its log.`);
  }

  /** New code, on the same queues and offsets. */
  async deploy(parts: PipelineParts): Promise<void> {
    this.#parts = parts;
    this.nextTickAt = Infinity;
    await this.close();
  }

  async close(): Promise<void> {
    const instances = [...this.#idle.values()].flat();
    this.#idle.clear();
    await Promise.all(instances.map((instance) => instance.close()));
  }

  get #isRefusing(): boolean {
    return Date.now() < this.refusesUntil;
  }

  #count(outcomes: readonly Outcome[]): void {
    // No poller has seen the records of a source.
    if (this.pipeline.feeder)
      this.ledger.read(outcomes.flatMap(({ source, progress }) => (progress?.redrives ? [] : source)));
    this.ledger.stored(outcomes);
  }

  #pollersOf(topic: string): SimulatedPoller[] {
    const { topics, chaos, aws } = this.#parts;
    const count = chaos ? RACING_POLLERS : 1;
    const pollers =
      this.#pollers.get(topic) ??
      Array.from(
        { length: count },
        (_, index) =>
          new SimulatedPoller({
            log: topics.log(topic),
            isOwn: (partition) => partition % count === index,
            chaos,
            onRead: (records) => this.ledger.read(records),
            invoke: (event) => this.#invoke("consume", event, { spared: false }),
            onFailure: (event) => {
              const { bucket, failures, queues } = this.#parts.config;
              return sendToFailureDestination(event, { bucket, ...failures, rescueQueue: queues.rescue }, aws);
            },
          }),
      );
    this.#pollers.set(topic, pollers);
    return pollers;
  }

  async #poll({ role, reader, overflow, visibilitySeconds }: QueueSpec): Promise<boolean> {
    const { agenda, aws, config } = this.#parts;
    const queueUrl = config.queues[role];
    if (!reader || !agenda.takeDue(queueUrl, Date.now())) return false;
    const { received, failed } = await pollQueue(aws, {
      queueUrl,
      batchSize: reader.batchSize,
      // A crash in quarantine is held against the record, which an injected one must not be.
      invoke: (event) => this.#invoke(reader.role, event, { spared: role === "quarantine" }),
    });
    if (received > 0) agenda.expect(queueUrl, Date.now());
    if (failed > 0) agenda.expect(queueUrl, Date.now() + visibilitySeconds * 1000);
    if (overflow?.to === "rescue") agenda.expect(config.queues.rescue, Date.now());
    if (role === "rescue" && received > 0) {
      this.#failures.rescue = failed > 0 ? this.#failures.rescue + 1 : 0;
      if (failed > 0) this.checkHealth();
    }
    return true;
  }

  async #invoke<Role extends LocalRole>(
    role: Role,
    event: EventOf<Role>,
    { spared }: { readonly spared: boolean },
  ): Promise<ResultOf<Role>> {
    const { chaos, telemetry } = this.#parts;
    if (this.#isRefusing && ["consume", "retry", "tick", "source"].includes(role)) throw new Error("Rate exceeded.");
    const idle = this.#idle.get(role) ?? [];
    this.#idle.set(role, idle);
    const instance =
      idle.shift() ??
      new Instance({ ...this.#parts, onStored: (outcomes) => this.#count(outcomes) }, chaos?.skewMs() ?? 0);
    try {
      return await instance.invoke(role, event, spared ? undefined : chaos?.planFaults());
    } catch (error) {
      telemetry.log.error(`The ${role} function failed`, { error });
      throw error;
    } finally {
      this.hasLostInstance ||= instance.dead;
      if (instance.dead) await instance.close();
      else idle.push(instance);
    }
  }
}
