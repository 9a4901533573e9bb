import { PermanentError } from "../definition/errors.js";
import { sinkId, type UnknownSink } from "../definition/sink.js";
import type { UnknownTopic } from "../definition/topic.js";
import { nodesOf, type StatefulNode, statefulNodesOf, type TreeNode } from "../definition/tree.js";
import { formatHop, type Hop, type Hops, sourceOfStep } from "../records/hops.js";
import { hopsOf, perInstance, type Runtime } from "../runtime/runtime.js";
import { driverOf } from "../sinks/drivers.js";
import type { SinkDriver } from "../sinks/sink-driver.js";

/** How the records of one topic, or the results of one stateful step, enter a pipeline. */
export interface Entrance {
  readonly origin: UnknownTopic;
  /** The stateful step that they start at, as a join's other side, or after, as its results. */
  readonly step: StatefulNode | undefined;
  /** The hop to whatever their steps reach through the context. */
  readonly hop: Hop;
  /** Pipelines share a store, so there it matters which of them brings a record. A stateful step has only one. */
  readonly hopToStep: Hop;
  /** For each node that has sinks, in their order. */
  readonly exits: ReadonlyMap<TreeNode, readonly Exit[]>;
  /** All of the app's. */
  readonly hops: Hops;
}

/** How the records of one entrance leave for one sink. */
export interface Exit {
  readonly sink: UnknownSink;
  readonly id: string;
  readonly driver: SinkDriver<UnknownSink>;
  /** As a token of a path. */
  readonly hop: string;
}

// What is looked up here may have gone in a deploy since the record was stored.

export function entranceOf(topic: string, runtime: Runtime): Entrance {
  const entrance = entrancesOf(runtime).get(topic);
  if (entrance) return entrance;
  const { name } = runtime.pipeline;
  throw new PermanentError(`Pipeline "${name}" does not read topic "${topic}". Add it to from(), then redrive.`);
}

export function entranceAfter(step: string, runtime: Runtime): Entrance & { readonly step: StatefulNode } {
  const entrance = entrancesOf(runtime).get(sourceOfStep(step));
  if (entrance?.step) return { ...entrance, step: entrance.step };
  const { name } = runtime.pipeline;
  throw new PermanentError(
    `Pipeline "${name}" no longer has the step "${step}". Put it back and redrive, or discard this.`,
  );
}

const entrancesOf = /* @__PURE__ */ perInstance((runtime) => {
  const { pipeline } = runtime;
  const hops = hopsOf(runtime);
  const entrances = new Map<string, Entrance>();
  const add = (source: string, origin: UnknownTopic, step: StatefulNode | undefined): void => {
    const exitTo = (sink: UnknownSink): Exit => {
      const id = sinkId(sink);
      return { sink, id, driver: driverOf(sink), hop: formatHop(hops.of(pipeline, source, id)) };
    };
    const exits = new Map(nodesOf(pipeline.root).map((node) => [node, "sinks" in node ? node.sinks.map(exitTo) : []]));
    const hop = hops.of(pipeline, source);
    entrances.set(source, { origin, step, hop, hopToStep: { ...hop, stamp: "", twin: 0 }, exits, hops });
  };
  const steps = statefulNodesOf(pipeline.root);
  for (const origin of pipeline.sources) {
    add(
      origin.name,
      origin,
      steps.find(({ operator }) => operator.kind === "join" && operator.other === origin),
    );
  }
  if (pipeline.feeder) add(pipeline.feeder.topic.name, pipeline.feeder.topic, undefined);
  for (const step of steps) add(sourceOfStep(step.name), pipeline.sources[0] as UnknownTopic, step);
  return entrances;
});
