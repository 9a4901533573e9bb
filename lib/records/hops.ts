import { createHash } from "node:crypto";
import type { App } from "../definition/app.js";
import type { Pipeline } from "../definition/pipeline.js";
import { sinkId } from "../definition/sink.js";
import { statefulNodesOf } from "../definition/tree.js";
import { digest } from "./digest.js";

/** One pipeline that a record has passed. */
export interface Hop {
  /** A digest of the app's name and the topic that the record was read from. No pipeline's name goes into it. */
  readonly route: string;
  /** A digest of the pipeline's name and that topic. */
  readonly stamp: string;
  /** Its place, from 1, among its twins: the pipelines that read the same topic and write the same sink. 0 if alone. */
  readonly twin: number;
}

export const HOP = /\/([\w-]{5})(\w{7})(?:~(\d+))?/g;

/** Records that come together have mostly come the same way. */
let latest: { readonly path: string; readonly hops: readonly Hop[] } = { path: "", hops: [] };

export function hopsIn(path: string): readonly Hop[] {
  if (path === latest.path) return latest.hops;
  const hops = [...path.matchAll(HOP)].map(([, route = "", stamp = "", twin = 0]) => ({
    route,
    stamp,
    twin: Number(twin),
  }));
  return (latest = { path, hops }).hops;
}

export function formatHop({ route, stamp, twin }: Hop): string {
  return `/${route}${stamp}${twin > 0 ? `~${twin}` : ""}`;
}

/** What the names of a stateful step's results, which were read from no topic, have in place of one. */
export function sourceOfStep(step: string): string {
  return `(${step})`;
}

/** The hops that the pipelines of one app make. */
export class Hops {
  readonly app: Pick<App, "name" | "pipelines">;
  readonly #stampsByRoute = new Map<string, Set<string>>();

  constructor(app: Pick<App, "name" | "pipelines">) {
    this.app = app;
    for (const { name, sources, root } of app.pipelines) {
      const steps = statefulNodesOf(root).map((node) => sourceOfStep(node.name));
      for (const source of [...sources.map((topic) => topic.name), ...steps]) {
        const route = this.#route(source);
        this.#stampsByRoute.set(
          route,
          (this.#stampsByRoute.get(route) ?? new Set<string>()).add(stampOf(name, source)),
        );
      }
    }
  }

  /** @param sink left out for what steps reach through their context, which any pipeline may. */
  of({ name }: Pipeline, source: string, sink?: string): Hop {
    const twins = this.app.pipelines.filter(
      ({ sources, sinks }) =>
        sources.some((topic) => topic.name === source) &&
        (sink === undefined || sinks.some((candidate) => sinkId(candidate) === sink)),
    );
    const twin = twins.length > 1 ? twins.findIndex((pipeline) => pipeline.name === name) + 1 : 0;
    return { route: this.#route(source), stamp: stampOf(name, source), twin };
  }

  /** True if a pipeline of this app made the hop under a name that the app no longer has. */
  isRetired({ route, stamp }: Hop): boolean {
    return this.#stampsByRoute.get(route)?.has(stamp) === false;
  }

  #route(source: string): string {
    return digest(`${this.app.name}:${source}`, 5);
  }
}

function stampOf(pipeline: string, source: string): string {
  return createHash("sha256").update(`${pipeline}:${source}`).digest().readUInt32BE().toString(36).padStart(7, "0");
}
