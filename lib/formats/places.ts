import { TooLargeError } from "../definition/errors.js";
import { unmarked } from "./mark.js";
import { type Fields, getField, setField } from "./values.js";

/** Twice what any format reads. */
const MAX_DEPTH = 1000;

/** Where a part stands in its document. */
export interface Place {
  readonly part: unknown;
  /** Of its field. The items of a list have the list's. */
  readonly name: string;
  /** Its name or index in its parent. */
  readonly step: string | number;
  readonly parent: Place | undefined;
}

/** The place in a document that has the same path as one in another. */
export function placeAt(document: unknown, { name, step, parent: outer }: Place): Place {
  if (!outer) return rootOf(document);
  const parent = placeAt(document, outer);
  const part = isContainer(parent.part) ? getField(parent.part as Fields, String(step)) : undefined;
  return { part, name, step, parent };
}

/** Equal for equal scalars, in a `Map`. */
export function keyOf(part: unknown): unknown {
  const value = unmarked(part);
  if (value instanceof Uint8Array) return `\0bytes ${Buffer.from(value).toString("base64")}`;
  return value instanceof Date ? `\0Date ${value.getTime()}` : value;
}

export function rootOf(part: unknown): Place {
  return { part, name: "", step: "", parent: undefined };
}

export function scalarsIn(value: unknown): Place[] {
  const places: Place[] = [];
  mapScalars(rootOf(value), (place) => (places.push(place), place.part));
  return places;
}

export function namesIn(value: unknown): Set<string> {
  return new Set(scalarsIn(value).map(({ name }) => name));
}

/** An instance of a class is none, since it may have getters or a `toJSON`. */
export function isContainer(part: unknown): part is object {
  if (typeof part !== "object" || part === null) return false;
  const prototype: unknown = Object.getPrototypeOf(part);
  return prototype === Object.prototype || prototype === null || Array.isArray(part);
}

/** Copies only the containers in which something changes. */
export function mapScalars(place: Place, change: (place: Place) => unknown, depth = 0): unknown {
  const { part } = place;
  if (!isContainer(part)) return change(place);
  if (depth > MAX_DEPTH) throw new TooLargeError("it is nested too deep, or holds itself.");
  const isList = Array.isArray(part);
  let result = part as Fields;
  for (const step of isList ? part.keys() : Object.keys(part)) {
    const before = (part as Fields)[step];
    const after = mapScalars(
      { part: before, name: isList ? place.name : String(step), step, parent: place },
      change,
      depth + 1,
    );
    if (Object.is(after, before)) continue;
    if (result === part) result = (isList ? [...(part as unknown[])] : { ...part }) as Fields;
    setField(result, String(step), after);
  }
  const { toJSON } = part as Fields;
  if (result === part || typeof toJSON !== "function") return result;
  // The copy has lost one that was hidden, and any other would compute with what `change` gave.
  const value = (name: string): unknown => mapScalars({ ...place, part: toJSON.call(part, name) }, change, depth + 1);
  return Object.defineProperty(result, "toJSON", { value });
}
