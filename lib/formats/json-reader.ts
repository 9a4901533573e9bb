import type { JsonLayout, ParsedJson } from "../records/envelope.js";
import { layoutOf } from "./json-layout.js";
import { parseJson } from "./json-text.js";
import { withoutByteOrderMark } from "./text.js";

/** The strings that a layout gives are slices, each of which keeps the whole text alive. */
const MAX_TEXT_LENGTH = 4096;
const MAX_LAYOUTS = 4;
/** Making a layout costs as much as parsing a few hundred records, so the gap between tries doubles from here. */
const FIRST_TRY_AT_MISS = 64;

/** Reads one format's JSON. It gives the very values of `parseJson`, and sooner once it has learnt their layout. */
export class JsonReader {
  #layouts: JsonLayout[] = [];
  #misses = 0;
  #nextTry = FIRST_TRY_AT_MISS;

  read(document: string): ParsedJson {
    const text = withoutByteOrderMark(document);
    const isShort = text.length <= MAX_TEXT_LENGTH;
    for (const layout of isShort ? this.#layouts : []) {
      const groups = layout.pattern.exec(text);
      if (groups) return { text, parsed: layout.make(groups), layout, groups };
    }
    const parsed = parseJson(text);
    if (isShort && ++this.#misses === this.#nextTry) this.#learn(text, parsed);
    return { text, parsed, layout: undefined, groups: undefined };
  }

  #learn(text: string, parsed: unknown): void {
    this.#nextTry *= 2;
    try {
      const layout = layoutOf(parsed);
      if (layout?.pattern.test(text)) this.#layouts = [...this.#layouts, layout].slice(-MAX_LAYOUTS);
    } catch (error) {
      // Node can be told to make no code of text.
      if (!(error instanceof EvalError)) throw error;
    }
  }
}
