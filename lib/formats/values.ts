import { PermanentError, type Reason } from "../definition/errors.js";
import { isPromise } from "../definition/maybe-promise.js";

const BASE64 = /^[\w+/-]*={0,2}$/;
const INTEGER = /^[+-]?\d{1,20}$/;
export const NUMBER = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
export const UUID = /^[\da-f]{8}(-[\da-f]{4}){4}[\da-f]{8}$/i;

export type Fields = Record<string, unknown>;

/** A value that does not fit. Each level that it passes on its way out adds to its path. */
export class FieldError extends PermanentError {
  override readonly reason: Reason;
  readonly #problem: string;
  readonly #path: (string | number)[] = [];

  constructor(problem: string, reason: "invalid" | "bug" = "invalid") {
    super(problem);
    this.name = reason === "bug" ? "TypeError" : "InvalidRecordError";
    this.reason = reason;
    this.#problem = problem;
  }

  get depth(): number {
    return this.#path.length;
  }

  /** For a `catch`: gives the error back, with `field` at the front of its path if it has one. */
  static within(field: string | number, error: unknown): unknown {
    if (!(error instanceof FieldError)) return error;
    error.#path.unshift(typeof field === "string" ? field.slice(0, 100) : field);
    const path = error.#path.length > 12 ? [...error.#path.slice(0, 11), "…"] : error.#path;
    error.message = `${path.join(".")}: ${error.#problem}`;
    return error;
  }
}

export function inField<Result>(field: string | number, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw FieldError.within(field, error);
  }
}

/** Names the kind of value that came, and not the value, which may be private. */
export function mismatch(expected: string, value: unknown): FieldError {
  return unwritable(value) ?? new FieldError(`expected ${expected}, received ${kindOf(value)}`);
}

/** Refuses an object that keeps its data out of sight, and would be written as an empty one. */
export function checkWritable(value: unknown): void {
  const error = unwritable(value);
  if (error) throw error;
}

function unwritable(value: unknown): FieldError | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (isPromise(value)) return new FieldError("a promise cannot be written. Is an await missing?", "bug");
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  const remedy = { Map: "Object.fromEntries(map)", Set: "[...set]" }[kind];
  if (remedy) return new FieldError(`a ${kind} cannot be written. Give ${remedy} in its place`, "bug");
  const showsData = /^(Array|Uint8Array|Date|Number|String|Boolean)$/.test(kind) || "toJSON" in value;
  if (showsData || Object.keys(value).length > 0) return undefined;
  if (kind !== "Object") {
    const instead = Symbol.iterator in value ? "[...it] or other plain data" : "plain data";
    return new FieldError(`an object of type ${kind} has no fields to write. Give ${instead} in its place`, "bug");
  }
  if (!inheritsMembers(value)) return undefined;
  return new FieldError(
    "an object of a class has no public fields to write. Give it toJSON(), or give plain data",
    "bug",
  );
}

/** Getters or methods, which an object with no fields of its own has for data that it keeps private. */
function inheritsMembers(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  return Reflect.ownKeys(prototype).some((name) => name !== "constructor") || inheritsMembers(prototype);
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return value === null ? "null" : "nothing";
  if (Array.isArray(value)) return "array";
  if (Object.prototype.toString.call(value) === "[object Mark]") return kindOf((value as Fields).value);
  if (value instanceof Uint8Array) return "bytes";
  return value instanceof Date ? "Date" : typeof value;
}

/** An object of named fields. A `Map` or a `Date` is not one: read that way, it would seem empty. */
export function isFields(value: unknown): value is Fields {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** A field of plain data or a getter of a class, but not what every object inherits, such as `constructor`. */
export function getField(fields: Fields, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(fields, name) ? undefined : fields[name];
}

/** The field of that very name or, failing that, the one at its dotted path. */
export function fieldAt(value: unknown, path: string): unknown {
  const step = (at: unknown, name: string): unknown =>
    typeof at === "object" && at !== null && Object.hasOwn(at, name) ? getField(at as never, name) : undefined;
  return step(value, path) ?? path.split(".").reduce(step, value);
}

/** Assigns, except that `__proto__` is a name like any other. */
export function setField(fields: Fields, name: string, value: unknown): void {
  if (name !== "__proto__") fields[name] = value;
  else Object.defineProperty(fields, name, { value, enumerable: true, writable: true, configurable: true });
}

export function entriesOf(value: unknown): [string, unknown][] {
  if (value instanceof Map) return [...(value as Map<unknown, unknown>)].map(([key, part]) => [String(key), part]);
  if (!isFields(value)) throw mismatch("an object", value);
  const entries = Object.entries(value);
  if (entries.length === 0) checkWritable(value);
  return entries.filter(([, part]) => part !== undefined);
}

export function isBase64(text: string): boolean {
  return text.length % 4 !== 1 && BASE64.test(text);
}

/** Bytes, or the base64 text that stands for them in JSON. */
export function toBytes(value: unknown): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (typeof value === "string" && isBase64(value)) return Buffer.from(value, "base64");
  throw mismatch("bytes or base64 text", value);
}

/** Text that UTF-8 can hold. A `Date` becomes ISO 8601, as it does in JSON. */
export function toText(value: unknown): string {
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (typeof value !== "string") throw mismatch("text", value);
  if (!value.isWellFormed()) throw new FieldError("the text holds half a surrogate pair, which UTF-8 cannot");
  return value;
}

/** A whole number of so many bits, or its digits. A `number` beyond 2^53 has lost some already, and is refused. */
export function toInteger(given: unknown, bits: 32 | 64, signed = true): number | bigint {
  const value = typeof given === "string" && INTEGER.test(given) ? narrow(BigInt(given)) : given;
  if (typeof value === "bigint" || (typeof value === "number" && Number.isSafeInteger(value))) {
    const limit = 2 ** (signed ? bits - 1 : bits);
    if (value >= (signed ? -limit : 0) && value < limit) return value;
  }
  const beyond = bits === 64 && typeof value === "number" && Number.isInteger(value) ? " (a bigint beyond 2^53)" : "";
  throw mismatch(`a whole number of ${bits} bits${signed ? "" : ", 0 or more"}${beyond}`, given);
}

/** The rule for integers in every format: a `number` where that is exact, and a `bigint` beyond. */
export function narrow(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

export function toUuid(bytes: Buffer): string {
  return bytes.toString("hex", 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

export function toBoolean(value: unknown): boolean {
  if (typeof value !== "boolean") throw mismatch("true or false", value);
  return value;
}

/** A number, or the text that JSON encoders put in its place. A whole number is not rounded to become one. */
export function toNumber(value: unknown): number {
  if (typeof value === "number") return value;
  if (typeof value === "string" && /^[+-]?\d{16,400}$/.test(value)) return toNumber(BigInt(value));
  if (typeof value === "string" && /^(NaN|-?Infinity)$/.test(value)) return Number(value);
  if (typeof value === "string" && NUMBER.test(value) && Number.isFinite(Number(value))) return Number(value);
  if (typeof value !== "bigint") throw mismatch("a number", value);
  const number = Number(value);
  // JSON writes a large double as its shortest digits, filled up with zeros.
  if (Number.isFinite(number) && (BigInt(number) === value || String(number) === String(value))) return number;
  throw new FieldError("a double cannot hold this whole number. To round it, give Number(value) in a step");
}

/** The nearest `float`, unless that is an infinity and the number is not. */
export function toFloat(value: unknown): number {
  const number = toNumber(value);
  if (Number.isFinite(number) && !Number.isFinite(Math.fround(number)))
    throw new FieldError("it is too large for a float");
  return number;
}
