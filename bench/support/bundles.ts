import { mkdirSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { withApp, writeBundle } from "../../lib/cdk/bundle.js";
import { CONFIG_VARIABLE } from "../../lib/runtime/config.js";

export const repository = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** Bundles an app's consume function as `cdk synth` does, and returns the file that Lambda would load. */
export function consumeBundle(name: string, entry: string): string {
  const folder = repository(`.cache/bench/${name}`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  writeBundle(withApp("consume", repository(entry)), folder);
  return `${folder}/index.mjs`;
}

/** A program of the benchmarks, compiled as a function is, whose closures also pay for keeping their names. */
export function compiled(entry: string): string {
  const outfile = repository(`.cache/${entry.replace(/ts$/, "mjs")}`);
  buildSync({
    entryPoints: [repository(entry)],
    outfile,
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    keepNames: true,
  });
  return outfile;
}

export function functionEnvironment(config: object): NodeJS.ProcessEnv {
  return { [CONFIG_VARIABLE]: JSON.stringify({ service: "bench", ...config }), AWS_EC2_METADATA_DISABLED: "true" };
}
