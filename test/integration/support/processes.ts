import { type ChildProcess, execFile, spawn, type SpawnOptions } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const KEPT_OUTPUT = 200_000;
const ORPHAN_MS = 10_000;
const running = new Set<ChildProcess>();
process.on("exit", () => running.forEach((child) => child.kill("SIGKILL")));

export interface RunOptions {
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
  readonly input?: string | Buffer;
}

/** Runs a program to its end, and returns its standard output. If it fails, the error holds what it printed. */
export function run(program: string, args: readonly string[], { input, ...options }: RunOptions = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { ...options, maxBuffer: 1 << 28 }, (error, stdout, stderr) => {
      running.delete(child);
      if (!error) resolve(stdout);
      else if (error.code === "ENOENT") reject(new Error(`The integration tests need ${program} on the PATH.`));
      else reject(new Error(`${program} failed (${error.code}):\n${stdout.slice(-4000)}${stderr.slice(-4000)}`));
    });
    running.add(child);
    child.stdin?.on("error", () => undefined).end(input);
  });
}

/** Asks until the answer is neither false nor undefined. The limit is only there to end a test that has failed. */
export async function until<Result>(
  what: string,
  probe: () => Result | false | undefined | Promise<Result | false | undefined>,
  limitMs = 150_000,
): Promise<Result> {
  const deadline = Date.now() + limitMs;
  for (let pause = 20; Date.now() < deadline; pause = Math.min(1.5 * pause, 400)) {
    const result = await probe();
    if (result !== false && result !== undefined) return result;
    await sleep(pause);
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

/** A child process that keeps running. It does not outlive this one. */
export class Daemon {
  readonly child: ChildProcess;
  /** The exit code, or the signal that ended it. */
  readonly ended: Promise<number | string>;
  /** The end of what it has written to standard output and standard error. */
  output = "";

  constructor(program: string, args: readonly string[], options: SpawnOptions = {}) {
    const child = (this.child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"], ...options }));
    running.add(child);
    const keep = (text: unknown) => (this.output = (this.output + String(text)).slice(-KEPT_OUTPUT));
    for (const stream of [child.stdout, child.stderr]) stream?.setEncoding("utf8").on("data", keep);
    child.on("error", keep);
    // A process that it started may outlive a kill and hold its pipes open, as esbuild's watcher sometimes does.
    const closePipes = () => child.stdio.forEach((stream) => stream?.destroy());
    child.once("exit", (_code, signal) => signal === "SIGKILL" && setTimeout(closePipes, ORPHAN_MS).unref());
    this.ended = new Promise((resolve) =>
      child.once("close", (code, signal) => {
        running.delete(child);
        resolve(code ?? String(signal));
      }),
    );
  }

  get alive(): boolean {
    return running.has(this.child);
  }

  async printed(pattern: RegExp): Promise<RegExpExecArray> {
    try {
      return await until(String(pattern), () => {
        const match = pattern.exec(this.output) ?? undefined;
        if (!match && !this.alive) throw new Error(`It ended before it printed ${pattern}.`);
        return match;
      });
    } catch (error) {
      await this.stop();
      throw new Error(`${this.child.spawnfile}: ${String(error)}\n${this.output.slice(-6000)}`);
    }
  }

  stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | string> {
    this.child.kill(signal);
    return this.ended;
  }
}

const handedOut = new Set<number>();

/** Below the range that the system gives to outgoing connections, so that it is still free after a restart. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(15_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const probe = createServer().listen(port, "127.0.0.1");
    try {
      await once(probe, "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
}
