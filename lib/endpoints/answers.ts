import type { UnknownEndpoint } from "../definition/endpoint.js";
import { PermanentError, TransientError } from "../definition/errors.js";
import type { Pipeline } from "../definition/pipeline.js";
import type { Attempt } from "../records/attempt.js";
import { excerptOf, oneLine } from "./answer-body.js";
import { DeniedError, isDeniedAlone, mayBeInProgress, saysInProgress, type Standing } from "./blame.js";
import type { CallResult } from "./circuit.js";
import { backOffMs, slowDownError, windowLeftMs } from "./postponing.js";
import { type Quota, quotaOf, retryAfterMs } from "./quota.js";
import type { Answer, Request } from "./request.js";
import type { Use } from "./stand-ins.js";
import { describeTarget, type Target } from "./target.js";

/** Long enough for a cached secret to be read again. */
const ROTATION_WAIT_MS = 10_000;

/** What an answer comes to. With `later`, the endpoint is well and the record is to be tried again. */
export interface Verdict {
  readonly kind: "success" | "permanent" | "transient" | "later" | "slowDown" | "denied";
  readonly status: number;
  /** How long the endpoint asks to be left alone. */
  readonly waitMs: number | undefined;
  readonly quota: Quota | undefined;
}

/** The call that an answer is to. */
export interface Circumstances {
  readonly endpoint: UnknownEndpoint;
  readonly request: Request;
  readonly attempt: Attempt;
  readonly use: Use;
  /** Absent if the request has no credentials that the answer could be about. */
  readonly standing: Standing | undefined;
}

export function judge(answer: Answer, call: Circumstances): Verdict {
  const { status, headers } = answer;
  const now = Date.now();
  const capMs = call.endpoint.rules.maxRetryAfterMs;
  const quota = quotaOf(headers, now, capMs);
  const askedMs = retryAfterMs(headers["retry-after"], now, capMs);
  const isUsedUp = quota?.remaining === 0 || (status === 429 && quota?.remaining === undefined);
  const waitMs = askedMs ?? (isUsedUp ? quota?.resetMs : undefined);
  return { kind: kindOf(answer, call, askedMs, waitMs), status, waitMs, quota };
}

function kindOf(
  answer: Answer,
  call: Circumstances,
  askedMs: number | undefined,
  waitMs: number | undefined,
): Verdict["kind"] {
  const { status, headers } = answer;
  // Some services say with a 403 or a 503 what others say with a 429.
  const isThrottled = status === 429 || ((status === 403 || status === 503) && waitMs !== undefined);
  const given = call.endpoint.options.statuses?.[status];
  if (isThrottled && (given ?? "transient") === "transient") return "slowDown";
  if (status === 409 && call.request.idempotencyKey !== undefined && given !== "permanent") {
    // Taking this for a success would lose the record if the first request then failed.
    if (askedMs !== undefined || saysInProgress(excerptOf(answer, call.endpoint))) return "later";
    if (!given && mayBeInProgress(call.attempt)) return "later";
  }
  return given ?? usualMeaning(status, /^\s*\d+\s*$|GMT/.test(String(headers["retry-after"])), call);
}

function usualMeaning(status: number, invitesRetry: boolean, call: Circumstances): Verdict["kind"] {
  if (status < 300) return "success";
  if (status === 408 || status === 425 || status >= 500) return "transient";
  // A delete that is sent twice finds nothing the second time.
  if ((status === 404 || status === 410) && call.use === "sink" && call.request.method === "DELETE") return "success";
  if (status === 407) return "denied";
  if (isDenial(status) && call.standing) return isDeniedAlone(call.attempt, call.standing) ? "permanent" : "denied";
  return status >= 400 && invitesRetry ? "later" : "permanent";
}

export function isDenial(status: number): boolean {
  return status === 401 || status === 403;
}

/** What the breaker is to make of it. */
export function resultOf({ kind, status }: Verdict, hasCredentials: boolean): CallResult["kind"] {
  // One record's denial must not count as evidence against the next.
  if (kind === "permanent" && isDenial(status) && hasCredentials) return "abandoned";
  return kind === "transient" || kind === "denied" || (kind === "slowDown" && status >= 500) ? "failed" : "answered";
}

/** @param text what the endpoint said, with no secret in it. */
export function errorOf(
  { kind, status, waitMs = 0 }: Verdict,
  text: string,
  { target, attempt, pipeline }: { readonly target: Target; readonly attempt: Attempt; readonly pipeline: Pipeline },
): Error {
  const excerpt = oneLine(text);
  const note = status >= 300 && status < 400 ? ", and redirects are not followed" : "";
  const message = `${describeTarget(target)} answered ${status}${note}${excerpt ? `: ${excerpt}` : "."}`;
  const create = (): Error => {
    if (kind === "permanent") return new PermanentError(message);
    if (kind === "denied") return new DeniedError(message, { retryAfterMs: Math.max(waitMs, ROTATION_WAIT_MS) });
    if (kind !== "slowDown") return new TransientError(message, { retryAfterMs: waitMs });
    return slowDownError(message, { askedMs: waitMs, wantedMs: backOffMs(attempt) }, windowLeftMs(attempt, pipeline));
  };
  return Object.assign(create(), { status });
}

/** The status of an answer that failed for good. */
export function rejectedStatus(error: unknown): number | undefined {
  return error instanceof PermanentError ? (error as { status?: number }).status : undefined;
}
