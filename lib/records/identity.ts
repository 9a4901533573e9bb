import { fromEventHeaders, type HeaderEntry, RecordHeaders } from "../definition/headers.js";
import type { ConsumerRecord } from "./consumer-record.js";
import { digest } from "./digest.js";
import { trailOf, upgradeVersion } from "./format-1.js";
import { type Hops, hopsIn } from "./hops.js";
import type { Job, Output, Progress } from "./job.js";
import {
  formatPlace,
  formatTime,
  formatVersion,
  NAMED,
  namedAt,
  parseVersion,
  type Position,
  STATE_TOPIC,
  type Version,
} from "./version.js";

const ID_HEADER = "spillway-id";
const VERSION_HEADER = "spillway-version";
const REWRITE_HEADER = "spillway-rewrite";
export const CORRELATION_HEADER = /^(x-)?correlation[-_]?id$/i;
const MAX_ID_LENGTH = 1024;
/** In place of a version, for a record that has an id and is only now entering Kafka. */
const ENTERING = "2";

export interface Identified {
  readonly id: string;
  readonly version: Version;
  /** The user's headers, without those that carry the identity. */
  readonly headers: RecordHeaders;
}

/**
 * Other tools copy headers, so those of identity count only on the topic that their seal names. Format 1 had no seal.
 *
 * @param hops tell whether the app wrote a header of format 1 to this topic. Without them it is taken at its word.
 */
export function identify(source: ConsumerRecord, hops?: Hops, trustsFormat1 = hops === undefined): Identified {
  const all = fromEventHeaders(source.headers);
  const position = formatPlace(source);
  if (all === RecordHeaders.none || !all.entries.some(carriesIdentity))
    return { id: position, version: { entry: source, path: "" }, headers: all };

  const headers = new RecordHeaders(all.entries.filter((entry) => !carriesIdentity(entry)));
  const id = all.get(ID_HEADER);
  const version = isUsableId(id) && claimedVersion(all.get(VERSION_HEADER), source, hops, trustsFormat1);
  if (!version) return { id: position, version: { entry: source, path: "" }, headers };
  const { entry, path } = version;
  const isKnown = namedAt(version) >= 0 || id.startsWith(formatPlace(entry));
  return { id, version: isKnown ? version : { ...version, path: NAMED + path }, headers };
}

function claimedVersion(
  header: string | undefined,
  source: ConsumerRecord,
  hops: Hops | undefined,
  trustsFormat1: boolean,
): Version | undefined {
  const sink = `topic:${source.topic}`;
  // A producer may name an id with this header alone.
  if (header === undefined || header === ENTERING + sealOf(sink)) return { entry: source, path: NAMED };
  if (header.endsWith(sealOf(sink))) return parseVersion(header.slice(0, -sealOf(sink).length));
  const upgraded = upgradeVersion(header, sink, hops);
  return upgraded && (upgraded.isOwn || trustsFormat1 || source.topic === STATE_TOPIC) ? upgraded.version : undefined;
}

/** What tells a record from others apart from its hops: its named id, or else where and when it entered Kafka. */
export function originOf(id: string, version: Version): string {
  const at = namedAt(version);
  return `${id}\n${at < 0 ? formatTime(version.entry.timestamp) : (/^.[\w-]*/.exec(version.path.slice(at))?.[0] ?? "")}`;
}

/** The same for every duplicate of a record, and for nothing else. A pipeline's name counts only between twins. */
export function identityOf(id: string, version: Version): string {
  const hops = hopsIn(version.path.slice(namedAt(version) + 1));
  return `${originOf(id, version)}\n${hops.map(({ route, stamp, twin }) => (twin > 0 ? route + stamp : route)).join()}`;
}

/** The id and the trail by which format 1 knew the record. */
export function identityInFormat1({ topic, partition, offset, headers: raw }: ConsumerRecord): string {
  const headers = fromEventHeaders(raw);
  const id = headers.get(ID_HEADER);
  const [version = ""] = (headers.get(VERSION_HEADER) ?? "").split("@");
  return `${isUsableId(id) ? id : `${topic}:${partition}:${offset}`}\n${trailOf(version)}`;
}

export function isUsableId(id: string | undefined): id is string {
  return id !== undefined && id !== "" && id.length <= MAX_ID_LENGTH;
}

/** True for a replayed record, and for what a replay upstream wrote. Such a record may replace its own earlier rows. */
export function rewrites({ source, progress }: Job): boolean {
  return progress?.rewrites ?? source.headers?.some(asksToRewrite) ?? false;
}

/** True for a redriven record too, whose elements mended code may give other values. */
export function mayRewriteRows(job: Job): boolean {
  return rewrites(job) || Boolean(job.progress?.redrives);
}

/** @param job that of the output, if it has one. */
export function headersWithIdentity(
  { sink, id, version, headers }: Pick<Output, "sink" | "id" | "version" | "headers">,
  job?: Job,
): HeaderEntry[] {
  // Only an output that has waited can be of format 1. Looking into a new one's version would copy that.
  const isFormat1 = (!job || job.progress !== undefined) && version.startsWith("1");
  const identity: HeaderEntry[] = [
    [ID_HEADER, id],
    [VERSION_HEADER, isFormat1 ? version : version + sealOf(sink)],
  ];
  if (job && rewrites(job)) identity.push([REWRITE_HEADER, "1"]);
  return headers.entries.length === 0 ? identity : [...headers.entries, ...identity];
}

/**
 * For a record that enters Kafka with an id of its own.
 *
 * @param entry orders it, in the place of the position that Kafka will give it.
 */
export function headersWithId(headers: RecordHeaders, id: string, topic: string, entry?: Position): HeaderEntry[] {
  const own = headers.without(ID_HEADER).without(VERSION_HEADER);
  const version = entry ? formatVersion({ entry, path: NAMED }) : ENTERING;
  return headersWithIdentity({ sink: `topic:${topic}`, id, version, headers: own });
}

/** The fields that tie a log line to its record. With no correlation header, the id serves across topics. */
export function logFieldsOf(source: ConsumerRecord, recordId: string): Record<string, unknown> {
  const correlation = [...fromEventHeaders(source.headers)].find(([name]) => CORRELATION_HEADER.test(name));
  const { topic, partition, offset } = source;
  return { recordId, correlationId: correlation?.[1].slice(0, MAX_ID_LENGTH) ?? recordId, topic, partition, offset };
}

/** The job's progress, or that of a record which has not been tried. */
export function progressOf({ source, progress }: Job): Progress {
  if (progress) return progress;
  const { id } = identify(source);
  const fresh = { id, waitingSince: Date.now(), dueAt: 0, attempts: 0, history: [], redrives: 0, delivered: [] };
  return rewrites({ source }) ? { ...fresh, rewrites: true } : fresh;
}

const seals = new Map<string, string>();

function sealOf(sink: string): string {
  let seal = seals.get(sink);
  if (seal === undefined) seals.set(sink, (seal = `@${digest(sink, 6)}`));
  return seal;
}

function asksToRewrite(header: object): boolean {
  return REWRITE_HEADER in header;
}

function carriesIdentity([name]: HeaderEntry): boolean {
  return name === ID_HEADER || name === VERSION_HEADER || name === REWRITE_HEADER;
}
