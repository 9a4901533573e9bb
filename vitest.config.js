import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

const source = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Vitest starts the largest files first until it has timed them. These are small, and would be left running alone at the end. */
const SLOW = /chaos\.test|app-files|docs\.test|earthquakes|cli\/run\.test|examples\/orders/;

class SlowFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((a, b) => SLOW.test(b.moduleId) - SLOW.test(a.moduleId));
  }
}

/** Most of their time goes to starting the CLI, the bundler or the compiler. */
const TOOLING = ["test/{cdk,cli,console,examples}/**/*.test.ts", "test/project/docs.test.ts"];

/** A suite that needs only Node. */
const embedded = (files) => ({
  extends: true,
  test: {
    ...files,
    globalSetup: "test/support/compile-cli.ts",
    setupFiles: "test/support/fresh-file.ts",
    isolate: false,
    // One more than two cores can run, since many tests wait for a timer or a socket.
    maxWorkers: 3,
    // The emulators, the SDK and esbuild make much short-lived garbage, and there is no spare core to collect it.
    env: { GOGC: "400" },
    execArgv: [
      "--min-semi-space-size=64",
      "--max-semi-space-size=64",
      "--initial-old-space-size=1024",
      "--single-threaded-gc",
      "--no-flush-bytecode",
    ],
  },
});

export default defineConfig({
  resolve: {
    alias: {
      "spillway/cdk": source("lib/cdk/index.ts"),
      "spillway/ksml": source("lib/ksml/index.ts"),
      "spillway/testing": source("lib/local/index.ts"),
      spillway: source("lib/index.ts"),
    },
  },
  test: {
    env: {
      AWS_ACCESS_KEY_ID: "test",
      AWS_SECRET_ACCESS_KEY: "test",
      AWS_REGION: "us-east-1",
      AWS_EC2_METADATA_DISABLED: "true",
      AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: "true",
    },
    // A sequencer of our own would win over the flag.
    sequence: process.argv.includes("--sequence.shuffle.files") ? {} : { sequencer: SlowFirst },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      embedded({ name: "unit", include: ["test/**/*.test.ts"], exclude: [...TOOLING, "test/integration/**"] }),
      embedded({ name: "tooling", include: TOOLING }),
      "test/integration/vitest.config.js",
    ],
  },
});
