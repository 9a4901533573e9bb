import { fromEventHeaders, RecordHeaders } from "../definition/headers.js";
import type { Environment } from "../definition/setting.js";
import type { UnknownSink } from "../definition/sink.js";
import { nodesOf, sinksOf, type TreeNode } from "../definition/tree.js";
import { json } from "../formats/json.js";
import { once } from "../formats/lazy.js";
import { partsOf, type Provenance } from "../formats/source.js";
import type { ConsumerRecord } from "../records/consumer-record.js";
import type { Envelope } from "../records/envelope.js";

type Part = "key" | "value";
/** For each part, whether it is as it was read. Undefined if only its value can say. */
type Copies = Readonly<Record<Part, boolean | undefined>>;

/** From this size, reading a value again for each record that a `flatMap` makes of it would cost more than keeping it. */
const KEPT_FROM_LENGTH = 2048;
const REPLACING = { key: ["mapKey", "map", "flatMap"], value: ["mapValue", "flatMapValue", "map", "flatMap"] };
const NULL_IN_BASE64 = "bnVsbA==";

const kept = new WeakMap<ConsumerRecord, Provenance[]>();
const copiesByTree = new WeakMap<TreeNode, ReadonlyMap<UnknownSink, Copies>>();
const anyJson = once(json);

/**
 * The bytes that the record's key or value was decoded from.
 *
 * @param isCopy what {@link copiesTo} says of that part.
 */
export function originalOf(
  envelope: Envelope,
  part: Part,
  environment: Environment,
  isCopy?: boolean,
): Provenance | undefined {
  if (envelope.source && (isCopy || (part === "value" && !envelope.origin.hasKeyFormat))) {
    return bytesOf(envelope, part, environment, isCopy, undefined);
  }
  const other = part === "key" ? "value" : "key";
  const mayHaveMoved = !isCopy && (!envelope.source || partsOf(envelope.origin[other]) !== undefined);
  const beside = mayHaveMoved ? bytesOf(envelope, other, environment, undefined, undefined) : undefined;
  const own = bytesOf(envelope, part, environment, isCopy, beside);
  if (envelope.source && own && (!beside || partsOf(own.format))) return own;
  const readUnder = envelope.source ? undefined : partsOf(envelope.origin[part])?.schema;
  if (!beside && !readUnder && (!own || isCopy === undefined)) return own;
  // Only a built-in format reads its source again, so one stands in where the part has no bytes with structure.
  const site = { topic: envelope.record.topic, part, environment };
  const base64 = (envelope.source ? undefined : own?.base64) ?? NULL_IN_BASE64;
  return { format: anyJson(), base64, site, headers: RecordHeaders.none, isCopy, beside, readUnder };
}

/** What the steps between a pipeline's source and one of its sinks can do to a record. */
export function copiesTo(sink: UnknownSink, root: TreeNode): Copies | undefined {
  const known = copiesByTree.get(root);
  if (known) return known.get(sink);
  const copiesOf = (target: UnknownSink): Copies => {
    const kinds = nodesOf(root).flatMap((node) => (sinksOf(node).includes(target) ? node.kind : []));
    // A peek may change a record in place, and state may hand on what it was given.
    const otherwise = kinds.includes("peek") || kinds.includes("stateful") ? undefined : true;
    const of = (part: Part): boolean | undefined =>
      kinds.some((kind) => REPLACING[part].includes(kind)) ? false : otherwise;
    return { key: of("key"), value: of("value") };
  };
  copiesByTree.set(root, new Map(sinksOf(root).map((target) => [target, copiesOf(target)])));
  return copiesTo(sink, root);
}

function bytesOf(
  envelope: Envelope,
  part: Part,
  environment: Environment,
  isCopy: boolean | undefined,
  beside: Provenance | undefined,
): Provenance | undefined {
  const { source, origin } = envelope;
  if (!source) return part === "value" ? envelope.original : undefined;
  const base64 = source[part];
  if (typeof base64 !== "string") return undefined;
  const format = origin[part];
  const isKept = part === "value" && base64.length >= KEPT_FROM_LENGTH;
  const earlier = isKept ? (kept.get(source) ?? []) : undefined;
  const known = earlier?.find((each) => each.format === format && each.isCopy === isCopy && !each.beside === !beside);
  if (known) return known;
  const headers = fromEventHeaders(source.headers);
  const site = { topic: source.topic, part, environment };
  const original = {
    format,
    base64,
    site,
    headers,
    isCopy,
    beside,
    json: part === "value" ? envelope.json : undefined,
  };
  if (earlier) kept.set(source, [...earlier, original]);
  return original;
}
