import { createHash, randomUUID } from "node:crypto";
import { type Item, numberAttribute, numberOf } from "../clients/aws/database.js";
import { TooLargeError } from "../definition/errors.js";
import { andThen, type MaybePromise } from "../definition/maybe-promise.js";
import type { Store } from "../definition/store.js";
import type { View } from "../records/job.js";
import { newestOf } from "../records/order.js";
import { checkFormatVersion, FORMAT_VERSION } from "../records/stored-format.js";
import { parsePosition, type Position } from "../records/version.js";
import { expiryAfterDays, JOURNAL_DAYS, statePrefix } from "../runtime/layout.js";
import { Journal, type Recalled } from "./journal.js";
import { type Mark, markText, NO_POSITION, type Visitor, Ways } from "./marks.js";
import type { StateAccess } from "./state-access.js";
import { formatTally, type Tally, tallyOf } from "./totals.js";

/** DynamoDB's 400 KB, less what the journal and the key may take. */
const MAX_STATE_BYTES = 320_000;
/** Beyond this, the item has no room for more marks than it must hold. */
const CROWDED_BYTES = 200_000;
const MAX_PLAIN_KEY_BYTES = 1024;
/** How long a key that may expire recognises a record. Topics seldom keep one for longer. */
const RECOGNITION_DAYS = 30;

/** What a record leaves in a key. */
export interface Written {
  /** JSON text, or undefined for no value. */
  readonly value: string | undefined;
  readonly validUntil: number | undefined;
}

/** The state of a window or a join, which has its own attribute. */
export interface StoredTimeline {
  readonly text: string;
  readonly mayExpire: boolean;
}

/** Also how a record's progress names a key that has taken it in. */
export function stateItemName({ name }: Pick<Store, "name">, key: string): string {
  return `store:${name} ${key}`;
}

export function checkStateSize(text: string | undefined, { name }: Store): void {
  const bytes = Buffer.byteLength(text ?? "");
  if (bytes <= MAX_STATE_BYTES) return;
  throw new TooLargeError(
    `the state of this key in "${name}" would be ${bytes} bytes, and DynamoDB's item limit leaves room ` +
      `for ${MAX_STATE_BYTES}. The stored state is unchanged. Keep less for each key, or split the key.`,
  );
}

/** One key of one store: its item as it was read, and what records have made of that since. */
export class StateItem {
  readonly store: Store;
  readonly key: string;
  readonly journal: Journal;
  timeline: StoredTimeline | undefined;
  readonly #access: StateAccess;
  readonly #ways: Ways;
  readonly #revision: string | undefined;
  /** The version of the last record that format 1 took in, if there was one. */
  readonly #clock: string | undefined;
  #tally: Tally | undefined;
  #current: Written;

  static async load(store: Store, key: string, access: StateAccess): Promise<StateItem> {
    return new StateItem(store, key, await access.read(keyOf(store, key)), access);
  }

  private constructor(store: Store, key: string, item: Item | undefined, access: StateAccess) {
    if (item) checkFormatVersion(numberOf(item.format), `An item of store "${store.name}"`);
    this.store = store;
    this.key = key;
    this.journal = new Journal(item, store.name, key, access);
    this.timeline =
      item?.timeline?.S === undefined ? undefined : { text: item.timeline.S, mayExpire: "expiresAt" in item };
    this.#access = access;
    this.#ways = new Ways(item?.ways?.S, access.hops);
    this.#revision = item?.revision?.S;
    this.#clock = item?.clock?.S;
    const tally = item?.tally?.S ?? (this.#clock && this.#upgrade(this.#clock));
    this.#tally = tally ? tallyOf({ version: tally }) : undefined;
    this.#current = { value: item?.value?.S, validUntil: item?.validUntil && numberOf(item.validUntil) };
  }

  /** The value that format 1 left, in which it also kept windows and joins. */
  get valueOfFormat1(): string | undefined {
    return this.#clock === undefined ? undefined : this.#current.value;
  }

  markOf(visitor: Visitor): Mark {
    return this.#ways.markOf(visitor);
  }

  /** Undefined if the key has not taken the record in. */
  recall(visitor: Visitor, mark: Mark): MaybePromise<Recalled | undefined> {
    const recalling = this.journal.recall(mark);
    return this.#clock === undefined
      ? recalling
      : andThen(recalling, (recalled) => recalled ?? this.#recallFromFormat1(visitor));
  }

  /** What a new record sees. DynamoDB takes days to delete what has expired, so the time is checked here. */
  viewFor(entry: Position): View {
    const at = Date.now();
    const { value, validUntil = Infinity } = this.#current;
    return { value: at < validUntil ? value : undefined, at, version: formatTally(this.tallyWith(entry, at)) };
  }

  /** How far the key has come if it takes in that record at that moment. */
  tallyWith(entry: Position, at: number): Tally {
    // A count that starts from the clock is above that of a key which has expired.
    return { changes: (this.#tally?.changes ?? 10 * at) + 1, newest: newestOf(this.#tally?.newest, entry) };
  }

  /** The state as it is, for a record that it already includes. */
  viewAfter(entry: Position): View {
    const view = this.viewFor(entry);
    return this.#tally ? { ...view, version: formatTally(this.#tally) } : view;
  }

  /** @param written undefined if the record only read. */
  apply(mark: Mark, view: View, written: Written | undefined): void {
    const { changes, newest } = tallyOf(view);
    // A read moves the newest record too, so that a later total replaces a row that was made of the earlier one.
    this.#tally = { changes: written ? changes : changes - 1, newest };
    if (written) this.#current = written;
    this.journal.add(mark, view, this.#current.value);
  }

  /** For a record that has changed the timeline, of which its view has the part that it saw. */
  applyToTimeline(mark: Mark, view: View, tally: Tally): void {
    this.#tally = tally;
    this.journal.add(mark, view, this.#current.value, true);
  }

  async dropValue(): Promise<void> {
    await this.journal.dropValue();
    this.#current = { value: undefined, validUntil: undefined };
  }

  /** False if another instance has written the item since it was read. Either way, this object is spent. */
  async save(): Promise<boolean> {
    const { value, validUntil } = this.#current;
    const mayExpire = (this.timeline?.mayExpire ?? true) && (value === undefined || validUntil !== undefined);
    const days = Math.ceil(Math.max(0, (validUntil ?? 0) - Date.now()) / 86_400_000);
    const isCrowded = Buffer.byteLength((value ?? "") + (this.timeline?.text ?? "")) > CROWDED_BYTES;
    const expiry = mayExpire ? expiryAfterDays(Math.max(days, RECOGNITION_DAYS)) : undefined;
    const texts = {
      value,
      timeline: this.timeline?.text,
      clock: this.#clock,
      tally: this.#tally && formatTally(this.#tally),
    };
    const item: Item = {
      ...keyOf(this.store, this.key),
      ...(await this.journal.toAttributes(isCrowded ? 0 : this.store.remembers, expiry)),
      format: numberAttribute(FORMAT_VERSION),
      revision: { S: randomUUID() },
      ways: { S: String(this.#ways) },
    };
    for (const [name, S] of Object.entries(texts)) if (S !== undefined) item[name] = { S };
    if (validUntil !== undefined) item.validUntil = numberAttribute(validUntil);
    // A value that has expired is the user's data, and does not stay for the sake of the marks.
    if (expiry) item.expiresAt = this.timeline ? expiry : expiryAfterDays(Math.max(days, JOURNAL_DAYS));
    const condition =
      this.#revision === undefined
        ? { ConditionExpression: "attribute_not_exists(pk)" }
        : { ConditionExpression: "revision = :read", ExpressionAttributeValues: { ":read": { S: this.#revision } } };
    return this.#access.database.put({ TableName: this.#access.table, Item: item, ...condition });
  }

  #recallFromFormat1({ entry, block, inFormat1 }: Visitor): MaybePromise<Recalled | undefined> {
    if (this.#clock === undefined) return undefined;
    // Its marks have no timestamp, and would take a topic that was made anew for the old one.
    if (block !== NO_POSITION && entry.timestamp > parsePosition(this.#clock.slice(2)).timestamp) return undefined;
    return andThen(this.journal.recall({ text: markText(inFormat1()) }), (recalled) =>
      recalled?.view ? { view: { ...recalled.view, version: this.#upgrade(recalled.view.version) } } : recalled,
    );
  }

  /** Format 1 kept no count. Its last record is change number 1, and the rest are before any. */
  #upgrade(version: string): string {
    return formatTally({ changes: version === this.#clock ? 1 : 0, newest: parsePosition(version.slice(2)) });
  }
}

function keyOf({ name }: Store, key: string): Item {
  const bytes = Buffer.from(key);
  const isPlain = bytes.length <= MAX_PLAIN_KEY_BYTES && bytes.toString() === key;
  const shown = isPlain ? key : createHash("sha256").update(key, "utf16le").digest("hex");
  return { pk: { S: statePrefix("store", name) + shown }, sk: { S: isPlain ? "state" : "state of a hashed key" } };
}
