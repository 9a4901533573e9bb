import type { StandardJSONSchemaV1, StandardSchemaV1 } from "@standard-schema/spec";
import { InvalidRecordError } from "../definition/errors.js";
import type { JsonSchema } from "../definition/format.js";
import { andThen, isPromise, type MaybePromise } from "../definition/maybe-promise.js";
import { floorDivide, NANOS_PER_MS, parseIsoTime } from "./iso-time.js";
import { type Fields, getField, isBase64, setField } from "./values.js";

const ISSUES_SHOWN = 5;

export type Path = readonly string[];

/** What Zod adds to an issue. The issues of a union's members are in `errors`, or in Zod 3 in `unionErrors`. */
interface DetailedIssue extends StandardSchemaV1.Issue {
  readonly expected?: unknown;
  readonly errors?: readonly (readonly DetailedIssue[])[];
  readonly unionErrors?: readonly { readonly issues: readonly DetailedIssue[] }[];
}

/**
 * Freshly decoded data as the schema gives it back, or an `InvalidRecordError` that names the fields at fault. Where
 * the schema wants a type that JSON lacks, such as a `Date`, the form in which that is written will do.
 */
export function conform<Output>(schema: StandardSchemaV1<unknown, Output>, value: unknown): MaybePromise<Output> {
  const checking = schema["~standard"].validate(value);
  if (!isPromise(checking) && !checking.issues) return checking.value;
  return andThen(checking, (result) => {
    if (!result.issues) return result.value;
    const revived = revive(value, result.issues);
    if (Object.is(revived, value)) throw refusal(result.issues);
    return conform(schema, revived);
  });
}

export function refusal(issues: readonly StandardSchemaV1.Issue[]): InvalidRecordError {
  const shown = issues.slice(0, ISSUES_SHOWN).map(describe);
  const hidden = issues.length - shown.length;
  return new InvalidRecordError(shown.join("; ") + (hidden > 0 ? `; and ${hidden} more` : ""));
}

export function pathOf({ path = [] }: StandardSchemaV1.Issue): Path {
  return path.map((segment) => String(typeof segment === "object" ? segment.key : segment));
}

/** What the schema accepts, if its library can say so, as Zod can from 4.2. */
export function jsonSchemaOf(schema: StandardSchemaV1 | undefined, target = "draft-2020-12"): JsonSchema | undefined {
  const converter = (schema as StandardJSONSchemaV1 | undefined)?.["~standard"].jsonSchema;
  try {
    return converter?.input({ target, libraryOptions: { unrepresentable: "any" } });
  } catch {
    // The standard has a library throw for a schema or a target that it cannot convert.
    return undefined;
  }
}

function describe(issue: StandardSchemaV1.Issue): string {
  const field = pathOf(issue).join(".");
  return field ? `${field}: ${issue.message}` : issue.message;
}

/** A copy with the types that the issues ask for, or the value itself if none of them can be met. */
function revive(value: unknown, issues: readonly DetailedIssue[]): unknown {
  const copies = new Set<unknown>();
  const change = (part: unknown, [name, ...rest]: Path, expected: unknown): unknown => {
    if (name === undefined) return fromWrittenForm(part, String(expected)) ?? part;
    if (typeof part !== "object" || part === null) return part;
    const before = getField(part as Fields, name);
    const after = change(before, rest, expected);
    if (Object.is(after, before)) return part;
    const copy = copies.has(part) ? part : Array.isArray(part) ? [...(part as unknown[])] : { ...part };
    copies.add(copy);
    setField(copy as Fields, name, after);
    return copy;
  };
  const apply = (root: unknown, found: readonly DetailedIssue[], at: Path): unknown =>
    found.reduce((changed, issue) => {
      const path = [...at, ...pathOf(issue)];
      const members = Array.isArray(issue.errors) ? apply(changed, issue.errors.flat(), path) : changed;
      const inZod3 = issue.unionErrors?.flatMap((error) => error.issues) ?? [];
      return change(apply(members, inZod3, at), path, issue.expected);
    }, root);
  return apply(value, issues, []);
}

/** No form is changed into one that could be changed back, so `conform` comes to an end. */
function fromWrittenForm(part: unknown, expected: string): unknown {
  if (typeof part === "bigint") return expected === "number" && isSpelledAsNumber(part) ? Number(part) : undefined;
  if (typeof part === "number") return expected === "bigint" && Number.isSafeInteger(part) ? BigInt(part) : undefined;
  if (typeof part !== "string") return undefined;
  if (expected === "Buffer" || expected === "Uint8Array")
    return isBase64(part) ? Buffer.from(part, "base64") : undefined;
  const nanos = /^date$/i.test(expected) ? parseIsoTime(part) : undefined;
  return nanos === undefined ? undefined : new Date(Number(floorDivide(nanos, NANOS_PER_MS)));
}

/** As 1e20 is, which JSON writes with all of its zeros. */
function isSpelledAsNumber(integer: bigint): boolean {
  return !Number.isSafeInteger(Number(integer)) && String(Number(integer)) === String(integer);
}
