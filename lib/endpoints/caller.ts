import { parseHttpUrl } from "../definition/addresses.js";
import { formatDuration } from "../definition/duration.js";
import type { UnknownEndpoint } from "../definition/endpoint.js";
import { InvalidRecordError, NotStartedError, PermanentError, TransientError } from "../definition/errors.js";
import type { Attempt } from "../records/attempt.js";
import type { Batch } from "../runtime/batch.js";
import type { Deadline } from "../runtime/deadline.js";
import { Access, type Line, unreachable } from "./access.js";
import { AdaptiveTimeout } from "./adaptive-timeout.js";
import { excerptOf } from "./answer-body.js";
import { errorOf, isDenial, judge, resultOf, type Verdict } from "./answers.js";
import { carriesCredentials } from "./blame.js";
import type { CallBudget } from "./call-budget.js";
import { CallQueue, OutOfTimeError, type Turn } from "./call-queue.js";
import type { CallResult } from "./circuit.js";
import { withoutSecrets } from "./credentials.js";
import { memoryOf } from "./instance-memory.js";
import { PATIENCE_MS } from "./pacer.js";
import { windowLeftMs } from "./postponing.js";
import type { Answer, Request } from "./request.js";
import type { StandIn, Use } from "./stand-ins.js";
import { Stragglers } from "./stragglers.js";
import { describeTarget, perRecordTarget, requestPath } from "./target.js";

interface Route {
  readonly url: URL;
  readonly queue: CallQueue;
}

interface Call {
  readonly request: Request;
  readonly route: Route;
  readonly attempt: Attempt;
  readonly use: Use;
  readonly deadline: Deadline;
  readonly statusesIn: StatusesIn | undefined;
}

/** Reads the status of each record from the answer to a bulk request. */
type StatusesIn = (answer: Answer) => Promise<readonly number[]>;

/** An answer, and what it comes to. */
export interface Reply {
  readonly answer: Answer;
  readonly verdict: Verdict;
  /** The error of a record for which the answer's body has a status of its own, or undefined if that is a success. */
  readonly errorFor: (attempt: Attempt, status: number, text: string) => Error | undefined;
}

type Exchanged = Omit<Reply, "errorFor"> & { readonly line: Line; readonly turn: Turn; readonly isRenewed: boolean };

/** Makes one batch's calls to one endpoint, whether for a sink or for a step. */
export class Caller {
  readonly endpoint: UnknownEndpoint;
  readonly batch: Batch;
  readonly #budget: CallBudget;
  readonly #standIn: StandIn | undefined;
  readonly #access: Access;
  readonly #stragglers: Stragglers | undefined;
  readonly #routes = new Map<string | undefined, Route>();
  readonly #queues = new Map<string | undefined, CallQueue>();

  constructor(endpoint: UnknownEndpoint, batch: Batch, budget: CallBudget, standIn: StandIn | undefined) {
    this.endpoint = endpoint;
    this.batch = batch;
    this.#budget = budget;
    this.#standIn = standIn;
    this.#access = new Access(endpoint, batch.runtime, standIn);
    const stragglers = (this.#stragglers = typeof endpoint.url === "function" ? new Stragglers() : undefined);
    if (stragglers) batch.onClose(() => Promise.resolve(stragglers.close()));
  }

  /** Throws unless the answer is a success. */
  send(request: Request, attempt: Attempt, use: Use, statusesIn?: StatusesIn): Promise<Reply> {
    const deadline = use === "sink" ? this.batch.deadlines.calls : this.batch.deadlines.steps;
    if (deadline.passed) return Promise.reject(new OutOfTimeError());
    const call = { request, route: this.#route(request.url), attempt, use, deadline, statusesIn };
    if (!this.#stragglers || use === "step") return this.#insist(call);
    return this.#stragglers.watch(call.route.queue, attempt, () => this.#insist(call));
  }

  /** Calls again at once where that may help: with new credentials, or at a new pace. */
  async #insist(call: Call): Promise<Reply> {
    const { attempt, route, deadline } = call;
    const { pipeline } = this.batch.runtime;
    const { credentials } = await this.#access.open();
    // Calls that had their turns and then waited for a token would all leave together. A failure is met again in its turn.
    if (credentials.oauth && route.queue.shared.circuit.kind === "closed")
      await this.#access.withToken(deadline).catch(() => undefined);

    let last = await this.#call(call, { mayRenew: true });
    if (last.isRenewed) last = await this.#call(call, { mayRenew: false });
    const patienceMs = Math.min(PATIENCE_MS, windowLeftMs(attempt, pipeline));
    if (last.verdict.kind === "slowDown" && (last.verdict.waitMs ?? 0) < patienceMs)
      last = await this.#call(call, { mayRenew: false });

    const { answer, verdict } = last;
    if (verdict.kind !== "success") throw this.#explain(call, last.line, verdict, excerptOf(answer, this.endpoint));
    return { answer, verdict, errorFor: this.#errorForPart.bind(this, call, last) };
  }

  #explain({ attempt, route }: Call, { credentials, token }: Line, verdict: Verdict, text: string): Error {
    const secrets = token ? [...credentials.secrets, token.text] : credentials.secrets;
    const { pipeline } = this.batch.runtime;
    return errorOf(verdict, withoutSecrets(text, secrets), { target: route.queue.shared.target, attempt, pipeline });
  }

  #errorForPart(
    whole: Call,
    { line, turn }: Exchanged,
    attempt: Attempt,
    status: number,
    text: string,
  ): Error | undefined {
    const call = { ...whole, attempt };
    const { queue } = call.route;
    const ruling = this.#judgePart(call, status, text);
    if (ruling.kind === "transient") attempt.failedAt = queue.shared.target;
    if (ruling.kind === "slowDown") queue.pacer.note(ruling, turn.paceEpoch, Date.now());
    return ruling.kind === "success" ? undefined : this.#explain(call, line, ruling, text);
  }

  /** The request got in, so its credentials are good. */
  #judgePart(call: Call, status: number, text: string): Verdict {
    const part = { status, headers: {}, body: Buffer.from(text), isCut: false };
    return judge(part, { ...call, endpoint: this.endpoint, standing: undefined });
  }

  /** A bulk API may answer 200 while what is behind it is down. */
  async #failsEveryPart(call: Call, answer: Answer): Promise<boolean> {
    const statuses = (await call.statusesIn?.(answer).catch(() => [])) ?? [];
    return statuses.length > 0 && statuses.every((status) => this.#judgePart(call, status, "").kind === "transient");
  }

  async #call(call: Call, { mayRenew }: { readonly mayRenew: boolean }): Promise<Exchanged> {
    const { request, route, attempt, deadline } = call;
    const { endpoint } = this;
    const budgetMs = this.#budget.budgetMs(deadline);
    const turn = await route.queue.enter(attempt, deadline);
    const { circuit, pace, isAlone } = route.queue.shared;
    let result: CallResult["kind"] = "abandoned";
    let verdict: Verdict | undefined;
    try {
      const line = await this.#access.withToken(deadline);
      await this.#budget.takeSocket();
      let answer: Answer;
      try {
        answer = await this.#exchange(call, line, turn, budgetMs);
      } finally {
        this.#budget.giveBackSocket();
      }
      const hasCredentials =
        isDenial(answer.status) &&
        (line.credentials.secrets.length > 0 ||
          endpoint.options.sigv4 !== undefined ||
          carriesCredentials({ ...line.credentials.headers, ...request.headers }));
      const standing = hasCredentials ? { circuit, pace, isAlone } : undefined;
      verdict = judge(answer, { endpoint, request, attempt, use: call.use, standing });
      const isDenied = isDenial(answer.status) && verdict.kind !== "success" && verdict.kind !== "slowDown";
      const isRenewed = mayRenew && isDenied && (await this.#access.renew(line, answer.status));
      // When a token is revoked, every call in flight is denied, which says nothing against the endpoint.
      if (!isRenewed) result = resultOf(verdict, hasCredentials);
      if (verdict.kind === "success") this.#access.accepted(line);
      if (verdict.kind === "success" && call.statusesIn && (await this.#failsEveryPart(call, answer)))
        result = "failed";
      route.queue.pacer.note(verdict, turn.paceEpoch, Date.now());
      return { answer, verdict, line, turn, isRenewed };
    } catch (error) {
      if (error instanceof NotStartedError || error instanceof PermanentError) throw error;
      result = "failed";
      // A certificate or a proxy's password that is refused shows as a broken connection.
      if (endpoint.options.tls ?? endpoint.options.proxy) await this.#access.reopen().catch(() => undefined);
      throw error;
    } finally {
      if (result === "failed" || verdict?.kind === "slowDown")
        this.batch.measures.add("EndpointErrors", 1, endpoint.name);
      if (result === "failed") attempt.failedAt = route.queue.shared.target;
      route.queue.leave(turn, result, verdict?.waitMs);
    }
  }

  async #exchange({ request, route, use, deadline }: Call, line: Line, turn: Turn, budgetMs: number): Promise<Answer> {
    const { name, rules } = this.endpoint;
    const { runtime, measures } = this.batch;
    const { target, memory } = route.queue.shared;
    const { method, body, idempotencyKey } = request;
    const place = { origin: route.url.origin, path: requestPath(route.url, request.path, request.query) };
    const headers = await this.#access.headersOf(request, place, line);
    const timeoutMs = this.#timeoutMs(route.queue, turn);
    const allowedMs = Math.min(timeoutMs, Math.floor(deadline.remainingMs));
    if (allowedMs < 1) throw new OutOfTimeError();
    const exchange = {
      origin: place.origin,
      path: place.path,
      method,
      headers,
      body,
      timeoutMs: allowedMs,
      maxBytes: rules.maxResponseBytes,
    };

    const startedAt = performance.now();
    let answer: Answer | undefined;
    try {
      const input = { endpoint: name, origin: place.origin, idempotencyKey };
      answer = await runtime.aws.intercept({ service: "HTTP", operation: method, input }, () => {
        const onAnswer = memoryOf(runtime).standIns?.watch(name, use, exchange);
        const receiving = line.transport(exchange);
        return onAnswer ? receiving.then((received) => (onAnswer(received), received)) : receiving;
      });
    } catch (error) {
      if (error instanceof NotStartedError || error instanceof PermanentError) throw error;
      throw unreachable(describeTarget(target), error);
    } finally {
      measures.add("EndpointCalls", 1, name);
      measures.add("EndpointTime", Math.round(performance.now() - startedAt), name);
    }

    // A call that began late and met the function's deadline says nothing about the record or the endpoint.
    if (!answer && allowedMs < Math.min(timeoutMs, budgetMs / 2)) throw new OutOfTimeError();
    // Errors come fast, and would shrink the timeout for the calls that do the work.
    if (!answer || answer.status < 400) memory.timeout?.observe(performance.now() - startedAt);
    if (answer) return answer;
    throw new TransientError(
      `${describeTarget(target)} timed out: no whole answer within ${formatDuration(allowedMs)}.`,
    );
  }

  /** A probe gets the longest timeout, since the endpoint may have come back slower than it was. */
  #timeoutMs({ shared: { memory } }: CallQueue, { probe }: Turn): number {
    const { maxMs, adaptive } = this.endpoint.rules.timeout;
    return adaptive && !probe ? (memory.timeout ??= new AdaptiveTimeout({ maxMs, adaptive })).ms : maxMs;
  }

  #route(chosen: string | undefined): Route {
    const known = this.#routes.get(chosen);
    if (known) return known;
    const { name, url: given, rules } = this.endpoint;
    const isPerRecord = typeof given === "function";
    const url = isPerRecord
      ? parseRecordUrl(chosen, this.endpoint)
      : parseHttpUrl(this.#access.environment.setting(given), `The url of endpoint "${name}"`, TransientError);
    const target = isPerRecord ? perRecordTarget(name, url) : { endpoint: name };
    const queue = this.#queues.get(target.id) ?? new CallQueue(target, rules, this.batch, this.#standIn);
    if (!this.#queues.has(target.id)) this.batch.onClose(() => queue.close());
    this.#queues.set(target.id, queue);
    this.#routes.set(chosen, { url, queue });
    return { url, queue };
  }
}

export function parseRecordUrl(url: unknown, { name }: UnknownEndpoint): URL {
  return parseHttpUrl(url, `the record's URL for endpoint "${name}"`, InvalidRecordError);
}
