// Adds to what tsc wrote a CommonJS build, for loaders that cannot require an ES module. Jest is one.
import { cpSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { build, transform } from "esbuild";
import { licensesOf, manifestOf } from "./licenses.js";

const OUT = "dist/cjs";
const ENTRIES = {
  index: "lib/index.js",
  cdk: "lib/cdk/index.js",
  testing: "lib/local/index.js",
  ksml: "lib/ksml/index.js",
};

const { dependencies, peerDependencies } = manifestOf(".");

rmSync(OUT, { recursive: true, force: true });
// TypeScript tells a module's kind by the nearest package.json, so the same declarations serve both builds.
for (const folder of ["lib", "functions"]) {
  const filter = (path) => path.endsWith(".d.ts") || statSync(path).isDirectory();
  cpSync(join("dist", folder), join(OUT, folder), { recursive: true, filter });
}
writeFileSync(join(OUT, "package.json"), '{ "type": "commonjs" }\n');
cpSync("lib/cli/schema-modules.d.ts", "dist/lib/cli/schema-modules.d.ts");

// One file, so that the entries share their classes. Each is evaluated when it is asked for, since CDK is optional.
const loaders = Object.entries(ENTRIES).map(([name, file]) => `exports.${name} = () => require("./dist/${file}");`);
const { metafile } = await build({
  stdin: { contents: loaders.join("\n"), resolveDir: "." },
  outfile: join(OUT, "all.js"),
  bundle: true,
  format: "cjs",
  platform: "node",
  target: "node20",
  supported: { "dynamic-import": false },
  plugins: [
    { name: "requirable-packages", setup: leaveOutRequirable },
    { name: "own-url", setup: keepOwnUrls },
  ],
  metafile: true,
  logLevel: "warning",
});
for (const name of Object.keys(ENTRIES)) {
  writeFileSync(join(OUT, `${name}.js`), `module.exports = require("./all.js").${name}();\n`);
  writeFileSync(join(OUT, `${name}.d.ts`), `export * from "./${ENTRIES[name]}";\n`);
}
writeFileSync(join(OUT, "LICENSES.txt"), licensesOf("all.js", Object.keys(metafile.inputs)));

/** A package that is only an ES module is compiled in, with whatever it needs that Spillway does not depend on. */
function leaveOutRequirable(bundler) {
  bundler.onResolve({ filter: /^[^./]/ }, async ({ path, resolveDir, pluginData }) => {
    const [name] = /^(@[^/]+\/)?[^/]+/.exec(path);
    if (pluginData) return undefined;
    if (name in peerDependencies) return { external: true };
    if (!(name in dependencies)) return undefined;
    const found = await bundler.resolve(path, { kind: "require-call", resolveDir, pluginData: true });
    return found.errors.length === 0 && isCommonJs(found.path) ? { external: true } : undefined;
  });
}

function isCommonJs(file) {
  if (!file.endsWith(".js")) return file.endsWith(".cjs");
  let folder = join(file, "..");
  while (!existsSync(join(folder, "package.json"))) folder = join(folder, "..");
  return manifestOf(folder).type !== "module";
}

/** Functions are bundled from the ES modules, so each file goes on believing that it is one of those. */
function keepOwnUrls(bundler) {
  bundler.onLoad({ filter: /\.js$/ }, async ({ path }) => {
    if (relative("dist", path).startsWith("..")) return undefined;
    const file = `require("node:path").join(__dirname, ${JSON.stringify(relative(OUT, path))})`;
    const url = `require("node:url").pathToFileURL(${file}).href`;
    const source = readFileSync(path, "utf8");
    if (!source.includes("import.meta.url")) return undefined;
    // The compiler does the replacing, since some texts have these words too.
    const { code } = await transform(source, { define: { "import.meta.url": "OWN_URL" } });
    return { contents: `const OWN_URL = ${url};\n${code}` };
  });
}
