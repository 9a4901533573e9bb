import type { Original } from "../definition/format.js";
import type { UnknownRecord } from "../definition/record.js";
import type { UnknownTopic } from "../definition/topic.js";
import type { ConsumerRecord } from "./consumer-record.js";
import type { Version } from "./version.js";

/** The fields that JSON of one producer has, in their order. */
export interface JsonLayout {
  readonly pattern: RegExp;
  make(groups: RegExpExecArray): unknown;
  /** Whether the value is still what `make` gave for these groups. */
  equals(value: unknown, groups: RegExpExecArray): boolean;
}

/** A JSON value as it was read. Unless it has a layout, no step has seen `parsed`, but only a schema's copy. */
export interface ParsedJson {
  readonly text: string;
  readonly parsed: unknown;
  /** Both are set if the text has a known layout. */
  readonly layout: JsonLayout | undefined;
  readonly groups: RegExpExecArray | undefined;
}

/** A record between two steps. */
export interface Envelope {
  readonly record: UnknownRecord;
  readonly version: Version;
  /** The topic that it was read from. */
  readonly origin: UnknownTopic;
  /** The bytes that it was decoded from. What state has made has none. */
  readonly source: ConsumerRecord | undefined;
  /** Set if those of the key could not be decoded. */
  readonly hadUndecodedKey?: boolean | undefined;
  /** Set if those of the value are JSON that a topic may get as it is. */
  readonly json?: ParsedJson | undefined;
  /** For what state has made, the value that it gave, if that has numbers whose digits must be kept. */
  readonly original?: Original | undefined;
  /** Set once a `flatMap` has made it. */
  readonly isElement?: boolean | undefined;
  /** Set once a step has replaced the value after the record had read a store. */
  readonly followsStore?: boolean | undefined;
  /** Set if it stands for a session that is no more, and is only to delete what that session's result left. */
  readonly retracts?: boolean | undefined;
}
