import { groupBy } from "../clients/batching.js";
import type { WaitingJob } from "../records/job.js";
import type { Invocation } from "../runtime/batch.js";
import type { Runtime } from "../runtime/runtime.js";
import { tryOrLog } from "../runtime/try-or-log.js";
import { deadLetterId } from "./dead-letter.js";
import { copyDeadLetters } from "./dead-letter-topic.js";
import { type Called, sortEarly } from "./early.js";
import { unpack } from "./packing.js";
import { processJobs } from "./process.js";
import { circuitName, reopensAt } from "./refusals.js";
import { releaseHolds } from "./release.js";
import {
  isDue,
  nextHop,
  postponed,
  type RecordsMessage,
  type RetryMessage,
  type WakeMessage,
} from "./retry-messages.js";
import { noteStart } from "./starts.js";
import { tick } from "./tick.js";
import { keepWaiting } from "./waiting.js";
import { removeNotes } from "./waiting-notes.js";

const WORTH_MERGING_BELOW = 500;

/**
 * Runs what is due and passes on the rest. Returns the messages that are done with: one that fails takes with it only
 * those that shared its work.
 *
 * @param isOnlyMessage the invocation was given nothing else.
 */
export async function retry(
  messages: readonly RetryMessage[],
  isOnlyMessage: boolean,
  invocation: Invocation,
): Promise<RetryMessage[]> {
  const now = Date.now();
  const due = messages.filter((message) => isDue(message, now));
  const early = messages.filter((message) => !isDue(message, now));
  const done = await Promise.all([
    runOrPassOn(early, invocation),
    runUnlessRefused(
      due.filter((message) => message.kind === "records"),
      invocation,
    ),
    wakeKeys(
      due.filter((message) => message.kind === "wake"),
      isOnlyMessage,
      invocation,
    ),
    tickOnce(
      due.filter(({ kind }) => kind === "tick"),
      invocation,
    ),
    ...due
      .filter((message) => message.kind === "copy")
      .map((message) => doneAfter([message], invocation.runtime, () => copyDeadLetters(message, invocation))),
  ]);
  return done.flat();
}

async function runOrPassOn(early: readonly RetryMessage[], invocation: Invocation): Promise<RetryMessage[]> {
  const { called, successors } = await sortEarly(early, invocation.runtime);
  const wakes = [...called.keys()].filter((message) => message.kind === "wake");
  const records = [...called.keys()].filter((message) => message.kind === "records");
  const done = await Promise.all([
    passOn(successors, invocation.runtime),
    runRecords(records, invocation, called),
    wakeKeys(wakes, false, invocation, called),
  ]);
  return done.flat();
}

/** One that fails is not tried again, since another follows. */
async function tickOnce(messages: RetryMessage[], invocation: Invocation): Promise<RetryMessage[]> {
  if (messages.length > 0) await tryOrLog("close windows", invocation.runtime, () => tick(invocation));
  return messages;
}

/** @param successors what to send in place of each message. */
async function passOn(successors: ReadonlyMap<RetryMessage, RetryMessage>, runtime: Runtime): Promise<RetryMessage[]> {
  const now = Date.now();
  const hops = [...successors].map(([received, successor]) => ({ received, ...nextHop(successor, now) }));
  const unsent = await runtime.aws.queues.trySend(runtime.config.queues.retry, hops);
  if (unsent[0]) runtime.telemetry.log.error("Could not pass on retry messages", { cause: unsent[0].cause });
  return hops.filter((hop) => !unsent.some(({ message }) => message === hop)).map(({ received }) => received);
}

/** Of the messages that wait for one circuit, the first goes ahead as a scout. The rest follow unless it has reopened. */
async function runUnlessRefused(messages: readonly RecordsMessage[], invocation: Invocation): Promise<RetryMessage[]> {
  const first = await partByCircuit(messages, invocation);
  const scouts = new Set([...groupBy(first.free, circuitOf).values()].flatMap((group) => group.slice(0, 1)));
  const scouted = await runRecords([...scouts], invocation);
  const second = await partByCircuit(
    first.free.filter((message) => !scouts.has(message)),
    invocation,
  );
  const rest = await Promise.all([
    passOn(new Map([...first.refused, ...second.refused]), invocation.runtime),
    runRecords([...first.opened, ...second.opened, ...second.free], invocation),
  ]);
  return [...scouted, ...rest.flat()];
}

function circuitOf(message: RecordsMessage): string | RecordsMessage {
  return message.refusal ? circuitName(message.refusal) : message;
}

/** Those that are `opened` will be refused, and so need no scout. */
async function partByCircuit(
  messages: readonly RecordsMessage[],
  invocation: Invocation,
): Promise<{ free: RecordsMessage[]; opened: RecordsMessage[]; refused: Map<RetryMessage, RetryMessage> }> {
  const opened: RecordsMessage[] = [];
  const refused = new Map<RetryMessage, RetryMessage>();
  for (const group of groupBy(messages, circuitOf).values()) {
    const refusal = group[0]?.refusal;
    const dueAt =
      refusal && (await tryOrLog("read a circuit", invocation.runtime, () => reopensAt(refusal, invocation)));
    if (!dueAt) continue;
    // Small messages are opened all the same if there are several, since they come out as one.
    const small = group.filter(({ count }) => count < WORTH_MERGING_BELOW);
    for (const message of group) {
      // At the end of its retry window a record must be run, to become a dead letter.
      const isOver = dueAt >= (message.refusal?.windowEnd ?? 0);
      if (isOver || (small.length > 1 && small.includes(message))) opened.push(message);
      else refused.set(message, postponed(message, dueAt));
    }
  }
  return { free: messages.filter((message) => !refused.has(message) && !opened.includes(message)), opened, refused };
}

async function runRecords(
  messages: readonly RecordsMessage[],
  invocation: Invocation,
  called?: Called,
): Promise<RetryMessage[]> {
  const { runtime } = invocation;
  const opened = new Map<RecordsMessage, WaitingJob[]>();
  const uncalled: WaitingJob[] = [];
  for (const message of messages) {
    const jobs = await tryOrLog("open a retry message", runtime, () => unpack(message.records, runtime));
    const isCalled = called?.get(message);
    if (jobs && isCalled) {
      uncalled.push(...jobs.filter((job) => !isCalled(job)));
      opened.set(
        message,
        jobs.filter(isCalled).map((job) => ({ ...job, isEarly: true })),
      );
    } else if (jobs) opened.set(message, jobs);
  }
  const jobs = [...opened.values()].flat();
  const [suspect] = jobs.length === 1 && [...opened.keys()][0]?.isolations ? jobs : [];
  return doneAfter([...opened.keys()], runtime, async () => {
    await (suspect ? runSuspect(suspect, invocation) : processJobs(jobs, invocation));
    await keepWaiting(uncalled, runtime);
    await removeNotes([...opened.keys()], runtime);
  });
}

async function runSuspect(job: WaitingJob, invocation: Invocation): Promise<void> {
  const { runtime } = invocation;
  const suspect = deadLetterId(job, runtime.config.pipeline);
  await noteStart(suspect, 1, runtime);
  try {
    await processJobs([job], invocation);
  } finally {
    await noteStart(suspect, -1, runtime).catch(() => undefined);
  }
}

function wakeKeys(
  messages: WakeMessage[],
  isOnlyMessage: boolean,
  invocation: Invocation,
  called?: Called,
): Promise<RetryMessage[]> {
  const wakes = messages.flatMap(({ holds, dueAt, isEarly }) =>
    holds.map((hold) => ({ hold, dueAt, isEarly: isEarly ?? called !== undefined })),
  );
  const alone = isOnlyMessage && Boolean(messages[0]?.isolations);
  return doneAfter(messages, invocation.runtime, () => releaseHolds(wakes, alone, invocation));
}

async function doneAfter(
  messages: RetryMessage[],
  runtime: Runtime,
  work: () => Promise<void>,
): Promise<RetryMessage[]> {
  if (messages.length === 0) return [];
  return (await tryOrLog("store what became of retried records", runtime, () => work().then(() => messages))) ?? [];
}
