import { execFile } from "node:child_process";
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { App, Stack } from "aws-cdk-lib";
import { build } from "esbuild";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { bundledCode, type BundleSpec, withApp, withoutApp } from "../../lib/cdk/bundle.js";
import { Aws } from "../../lib/clients/aws/aws.js";
import { startEmbeddedServices } from "../../lib/local/embedded-services.js";
import { provision } from "../../lib/local/provision.js";
import { eventOf, sourceRecord } from "../support/handlers.js";
import lazyApp from "./fixtures/lazy-app.js";

const LAZY_APP = resolve("test/cdk/fixtures/lazy-app.ts");
const scratch = realpathSync(mkdtempSync(join(tmpdir(), "spillway-bundle-")));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

function node(code: string, options: object) {
  return promisify(execFile)(process.execPath, ["--input-type=module", "-e", code], { cwd: scratch, ...options });
}

function assetIn(outdir: string) {
  return join(
    outdir,
    readdirSync(outdir).find((name) => name.startsWith("asset."))!,
  );
}

function bundle(spec: BundleSpec) {
  const outdir = mkdtempSync(join(scratch, "out-"));
  bundledCode(spec).bind(new Stack(new App({ outdir })));
  return assetIn(outdir);
}

/** The source files behind some of a bundle's files, as one text. */
function sourcesOf(folder: string, files = readdirSync(folder, { recursive: true, encoding: "utf8" })) {
  const maps = files
    .filter((file) => file.endsWith(".mjs"))
    .map((file) => readFileSync(join(folder, `${file}.map`), "utf8"));
  return maps.flatMap((map) => JSON.parse(map).sources).join("\n");
}

function coldStartFiles(folder: string) {
  const files = new Set(["index.mjs"]);
  for (const file of files) {
    for (const [, path] of readFileSync(join(folder, file), "utf8").matchAll(/(?:from|import)\s*"(\.\/[^"]+)"/g)) {
      files.add(join(file, "..", path!));
    }
  }
  return [...files];
}

/** Gives the consume bundle of the lazy app one record, and returns the dead letter that it makes. */
async function deadLetterFrom(folder: string, prefix = "") {
  const services = await startEmbeddedServices();
  const aws = new Aws(services.access);
  onTestFinished(() => aws.close().then(() => services.close()));
  const config = (await provision(lazyApp, aws, 60)).get("probe")!;
  const env = {
    ...process.env,
    SPILLWAY_CONFIG: JSON.stringify({ ...config, topicNames: { prefix } }),
    AWS_ENDPOINT_URL: services.url,
    AWS_ENDPOINT_URL_DYNAMODB: services.dynamoDbUrl,
  };
  const record = sourceRecord(0, "a", {});
  const event = JSON.stringify(eventOf({ ...record, topic: prefix + record.topic }));
  await node(
    `const { handler } = await import("./index.mjs"); await handler(${event}, { getRemainingTimeInMillis: () => 60000 });`,
    { cwd: folder, env },
  );
  const { Messages = [] } = await aws.queues.sqs.call("ReceiveMessage", { QueueUrl: config.queues.exit });
  return JSON.parse(Messages[0]?.Body ?? "{}");
}

// The reason shows that the app's PermanentError is the handler's. The error shows that a class kept its name, and
// that the lazy import worked.
const DEAD_LETTER = { reason: "rejected", error: "OutOfStock https://kafka.eu-west-1.amazonaws.com/" };

describe("a bundle with steps", () => {
  const folder = bundle(withApp("consume", LAZY_APP));

  it("runs with nothing around it", async () => {
    expect(await deadLetterFrom(folder)).toMatchObject(DEAD_LETTER);
  });

  it("knows a stage's topic by the app's name for it", async () => {
    const letter = await deadLetterFrom(folder, "prod.");
    expect(letter).toMatchObject(DEAD_LETTER);
    expect(JSON.stringify(letter)).not.toContain("prod.");
  });

  it("parses no client at a cold start", () => {
    const clients = [
      /@aws-sdk\/client-sqs/,
      /@aws-sdk\/client-s3/,
      /@aws-sdk\/client-dynamodb/,
      /node_modules\/kafkajs/,
    ];
    for (const client of clients) expect(sourcesOf(folder)).toMatch(client);
    const cold = sourcesOf(folder, coldStartFiles(folder));
    expect(cold).toContain("lib/engine/engine.ts");
    expect(cold.match(/@aws-sdk\/[\w-]+|node_modules\/(kafkajs|undici)/g)).toBeNull();
    const code = coldStartFiles(folder).map((file) => readFileSync(join(folder, file), "utf8"));
    expect(code.join().match(/(?:from|import)\s*"node:(?:https?|tls)"/g)).toBeNull();
  });

  it("holds no format that the app does not use, and no tooling", () => {
    const unwanted =
      /node_modules\/(avsc|protobufjs|ajv|csv-\w+|iconv-lite|aws-cdk-lib|dynalite|@aws-sdk\/client-glue)\/|\.\.\/(.*\/)?lib\/(cdk|local|cli)\//g;
    expect([...new Set(sourcesOf(folder).match(unwanted))]).toEqual([]);
  });
});

it("keeps the app and Kafka out of a bundle without steps", () => {
  const sources = sourcesOf(bundle(withoutApp("rescue")));
  expect(sources).toContain("lib/recovery/rescue.ts");
  expect(sources.match(/node_modules\/(kafkajs|undici|zod)/g)).toBeNull();
});

it.each([
  ["no default export", "export const app = 1;", "must have the app as its default export"],
  ["the stack in it", `export { Spillway as default } from "spillway/cdk";`, "Keep stack and test code out"],
])("refuses an entry with %s", (name, source, message) => {
  const entry = join(scratch, `${name}.ts`);
  writeFileSync(entry, source);
  expect(() => bundle(withApp("consume", entry))).toThrow(message);
});

it("bundles from the installed package", async () => {
  const project = join(scratch, "project");
  const installed = join(project, "node_modules", "spillway");
  await build({
    entryPoints: ["lib/**/*.ts", "functions/*.ts"],
    outdir: join(installed, "dist"),
    target: "node20",
    logLevel: "silent",
  });
  cpSync("package.json", join(installed, "package.json"));
  for (const name of readdirSync("node_modules"))
    symlinkSync(resolve("node_modules", name), join(project, "node_modules", name));
  cpSync(LAZY_APP, join(project, "app.ts"));
  mkdirSync(join(project, "out"));
  await node(
    `import { App, Stack } from "aws-cdk-lib";
     import { bundledCode, withApp } from "./node_modules/spillway/dist/lib/cdk/bundle.js";
     bundledCode(withApp("consume", process.cwd() + "/app.ts")).bind(new Stack(new App({ outdir: "out" })));`,
    { cwd: project },
  );
  const folder = assetIn(join(project, "out"));
  expect(sourcesOf(folder)).toContain("spillway/dist/lib/engine/engine.js");
  expect(await deadLetterFrom(folder)).toMatchObject(DEAD_LETTER);
});
