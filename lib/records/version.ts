/** Where and when a record was written to Kafka. */
export interface Position {
  readonly timestamp: number;
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
}

/** What a value that was made from state says of that state. */
export interface Total {
  /** The newest record that the state had taken in. It places the total among rows that are not of that state. */
  readonly newest: Position;
  /** For each key of state that went into the value, its name and how far it had come, as text that sorts. */
  readonly counts: readonly (readonly [state: string, count: string])[];
}

/** Where a record comes from. Its identity and its order both derive from this, each from its own parts. */
export interface Version {
  /** Where it entered Kafka. */
  readonly entry: Position;
  /**
   * What has happened to it since, one token after another:
   *
   *   .3        it is element 3 of what a step returned
   *   /<hop>    it has passed a pipeline: see `hops.ts`
   *   !         it was given a named id, so what came before is no part of its identity
   *   *<text>   a window or a join made it, and the same holds
   */
  readonly path: string;
  readonly total?: Total | undefined;
}

export const NAMED = "!";
export const MADE_BY_STATE = "*";
/** Stands where a topic's name would for what a stateful step made. No Kafka topic can have this name. */
export const STATE_TOPIC = "(state)";

const POSITION = String.raw`\d{1,16}:[\w.()-]{1,249}:\d{1,10}:\d{1,19}`;
const PATH = String.raw`(?:\.\d{1,16}|/[\w-]{12}(?:~\d{1,3})?|!|\*[\w-]{0,16}){0,400}`;
const COUNTS = String.raw`(?:[\w.-]{1,20}=[\d-]{1,40},){0,8}`;
const VERSION = new RegExp(`^2:(${POSITION}):(${PATH})(?::(${POSITION}):(${COUNTS}))?$`);

/** The form that headers, waiting outputs and rows hold. */
export function formatVersion({ entry, path, total }: Version): string {
  const text = `2:${formatPosition(entry)}:${path}`;
  if (!total) return text;
  return `${text}:${formatPosition(total.newest)}:${total.counts.map(([state, count]) => `${state}=${count},`).join("")}`;
}

export function parseVersion(text: string): Version | undefined {
  const [, entry, path = "", newest, counts = ""] = VERSION.exec(text) ?? [];
  if (entry === undefined) return undefined;
  if (newest === undefined) return { entry: parsePosition(entry), path };
  const pairs = counts.match(/[^,]+/g)?.map((pair) => pair.split("=") as [string, string]) ?? [];
  return { entry: parsePosition(entry), path, total: { newest: parsePosition(newest), counts: pairs } };
}

export function formatPosition(position: Position): string {
  const { timestamp } = position;
  return `${formatTime(timestamp)}:${formatPlace(position)}`;
}

let latestSecond = { number: NaN, text: "" };
const millisecondTexts: string[] = [];

/** V8 prints a number of over 31 bits as slowly as a fraction, and a record mostly shares its second with the last. */
export function formatTime(timestamp: number): string {
  if (!(timestamp >= 1000 && Number.isSafeInteger(timestamp))) return String(timestamp > 0 ? timestamp : 0);
  const second = Math.floor(timestamp / 1000);
  if (second !== latestSecond.number) latestSecond = { number: second, text: String(second) };
  const millisecond = timestamp - 1000 * second;
  return latestSecond.text + (millisecondTexts[millisecond] ??= String(millisecond).padStart(3, "0"));
}

export function formatPlace(place: Omit<Position, "timestamp">): string {
  return partitionPrefix(place) + place.offset;
}

export function partitionPrefix(place: Pick<Position, "topic" | "partition">): string {
  return namesOf(place).prefix;
}

export function formatPartition(place: Pick<Position, "topic" | "partition">): string {
  return namesOf(place).name;
}

/** Records come partition by partition, so these are kept for the next. */
let latest = { topic: "", partition: NaN, name: "", prefix: "" };

function namesOf({ topic, partition }: Pick<Position, "topic" | "partition">): typeof latest {
  if (partition === latest.partition && topic === latest.topic) return latest;
  const joined = (...parts: unknown[]): string => parts.join(":");
  return (latest = {
    topic,
    partition,
    name: joined(topic, partition),
    prefix: joined(topic, partition, ""),
  });
}

export function parsePosition(text: string): Position {
  const topicAt = text.indexOf(":") + 1;
  const partitionAt = text.indexOf(":", topicAt) + 1;
  const offsetAt = text.indexOf(":", partitionAt) + 1;
  return {
    timestamp: Number(text.slice(0, topicAt - 1)),
    topic: text.slice(topicAt, partitionAt - 1),
    partition: Number(text.slice(partitionAt, offsetAt - 1)),
    offset: parseInt(text.slice(offsetAt), 10),
  };
}

/** The version after one more token of its path. */
export function extended({ entry, path, total }: Version, token: string): Version {
  return { entry, path: path + token, total };
}

/** The place in the path from which it counts for identity, or -1 if the record is known by its entry. */
export function namedAt({ path }: Version): number {
  return Math.max(path.lastIndexOf(NAMED), path.lastIndexOf(MADE_BY_STATE));
}
