import { pipeline } from "spillway";
import { expect, it, onTestFinished, vi } from "vitest";
import { input, output, start } from "../support/apps.js";

it("lets the heap grow in a large function, until that has used two thirds of its memory", async () => {
  const setFlags = vi.spyOn(process.getBuiltinModule("node:v8"), "setFlagsFromString").mockReturnValue();
  const usage = vi.spyOn(process, "resourceUsage");
  onTestFinished(() => void vi.restoreAllMocks());
  const run = await start(pipeline("p").from(input).to(output));
  const flagsSetByBatch = async (memoryMb: string | undefined, peakMb: number) => {
    vi.stubEnv("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", memoryMb);
    usage.mockReturnValue({ maxRSS: 1024 * peakMb } as NodeJS.ResourceUsage);
    setFlags.mockClear();
    await run.send(input, [{ key: "a", value: 1 }]);
    return setFlags.mock.calls.flat();
  };

  expect(await flagsSetByBatch(undefined, 100)).toEqual([]);
  expect(await flagsSetByBatch("512", 100)).toEqual([]);
  expect(await flagsSetByBatch("1024", 100)).toEqual(["--heap-growing-percent=300"]);
  expect(await flagsSetByBatch("1024", 680)).toEqual([]);
  expect(await flagsSetByBatch("1024", 690)).toEqual(["--heap-growing-percent=0"]);
});
