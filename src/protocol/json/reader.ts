import { malformed } from "../../common/errors.js";
import { fromUtf8, toUtf8 } from "../../crypto/primitives.js";

/** Arrays and objects may nest this deep. */
export const MAX_DEPTH = 64;

const [QUOTE, COMMA, COLON, BACKSLASH] = [0x22, 0x2c, 0x3a, 0x5c];
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d];
const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const LONGEST_LITERAL = 400;
const LONGEST_KEY = 24;
/** By a hash of their bytes. */
const recentKeys = new Array<string>(509).fill("");

/**
 * Walks JSON in its bytes, led by a schema. Unlike `JSON.parse` it keeps 64-bit numbers exact, hands out a base64
 * field as a slice, and builds nothing for keys that the schema does not know.
 */
export class JsonReader {
  /** The offset of the next unread byte. */
  at = 0;
  #depth = 0;

  constructor(readonly bytes: Uint8Array) {}

  fail(expected: string): never {
    throw malformed(this.at >= this.bytes.length ? "the JSON ends early" : `expected ${expected} at byte ${this.at}`);
  }

  /** The next byte that is not white space, or undefined at the end. */
  peek(): number | undefined {
    let byte = this.bytes[this.at];
    while (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09) byte = this.bytes[++this.at];
    return byte;
  }

  takeNull(): boolean {
    return this.peek() === 0x6e && this.literal() === "null";
  }

  /** The text of a number, `true`, `false` or `null`. */
  literal(): string {
    this.peek();
    let text = "";
    let byte = this.bytes[this.at] ?? 0;
    while (byte > 0x20 && byte !== COMMA && byte !== CLOSE_ARRAY && byte !== CLOSE_OBJECT) {
      if (text.length === LONGEST_LITERAL) this.fail("a value");
      text += String.fromCharCode(byte);
      byte = this.bytes[++this.at] ?? 0;
    }
    return LITERAL.test(text) ? text : this.fail("a value");
  }

  string(): string {
    const start = this.#skipString();
    const text = fromUtf8(this.bytes, start, this.at - 1);
    if (!text.includes("\\")) return text;
    try {
      // A lone surrogate becomes U+FFFD, as in Go, so that the text hashes alike on both sides.
      return JSON.parse(`"${text}"`).replace(/\p{Cs}/gu, "\ufffd");
    } catch {
      return this.fail("a valid string");
    }
  }

  /** A string's UTF-8 bytes, with no copy unless it has escapes. */
  stringBytes(): Uint8Array {
    const start = this.#skipString();
    const slice = this.bytes.subarray(start, this.at - 1);
    if (!slice.includes(BACKSLASH)) return slice;
    this.at = start - 1;
    return toUtf8(this.string());
  }

  /** Calls `item` with the reader at each element. */
  array(item: () => void): void {
    for (let more = this.#open(OPEN_ARRAY, CLOSE_ARRAY); more; more = this.#next(CLOSE_ARRAY)) item();
  }

  /** Calls `member` with the reader at each value. */
  object(member: (key: string) => void): void {
    for (let more = this.#open(OPEN_OBJECT, CLOSE_OBJECT); more; more = this.#next(CLOSE_OBJECT)) {
      const key = this.#key();
      this.#expect(COLON);
      member(key);
    }
  }

  skip(): void {
    const byte = this.peek();
    if (byte === QUOTE) this.#skipString();
    else if (byte === OPEN_ARRAY) this.array(() => this.skip());
    else if (byte === OPEN_OBJECT) this.object(() => this.skip());
    else this.literal();
  }

  /** Like `string`, but a short ASCII key that was seen lately is not made anew. */
  #key(): string {
    const { bytes } = this;
    if (this.peek() !== QUOTE) return this.string();
    const start = this.at + 1;
    let [end, hash] = [start, 0];
    for (let byte = bytes[end] ?? BACKSLASH; byte !== QUOTE; byte = bytes[++end] ?? BACKSLASH) {
      if (byte === BACKSLASH || byte > 0x7f || end - start === LONGEST_KEY) return this.string();
      hash = (31 * hash + byte) % recentKeys.length;
    }
    let key = recentKeys[hash] as string;
    let same = key.length === end - start;
    for (let i = 0; same && i < key.length; i++) same = key.charCodeAt(i) === bytes[start + i];
    if (!same) recentKeys[hash] = key = fromUtf8(bytes, start, end);
    this.at = end + 1;
    return key;
  }

  #expect(byte: number): void {
    if (this.peek() !== byte) this.fail(`'${String.fromCharCode(byte)}'`);
    this.at++;
  }

  #open(open: number, close: number): boolean {
    this.#expect(open);
    if (++this.#depth > MAX_DEPTH) throw malformed(`the JSON nests deeper than ${MAX_DEPTH} levels`);
    return this.peek() !== close || this.#next(close);
  }

  #next(close: number): boolean {
    const more = this.peek() === COMMA;
    this.#expect(more ? COMMA : close);
    if (!more) this.#depth--;
    return more;
  }

  /** Moves past a string and returns the offset of its content. */
  #skipString(): number {
    this.#expect(QUOTE);
    const { bytes, at: start } = this;
    // Keys are short, and for them a loop beats the call to indexOf.
    for (let i = start; i < start + 24 && bytes[i] !== BACKSLASH; i++) {
      if (bytes[i] !== QUOTE) continue;
      this.at = i + 1;
      return start;
    }
    for (;;) {
      const end = bytes.indexOf(QUOTE, this.at);
      this.at = end < 0 ? bytes.length : end + 1;
      if (end < 0) this.fail("the end of the string");
      let backslashes = 0;
      while (bytes[end - 1 - backslashes] === BACKSLASH) backslashes++;
      if (backslashes % 2 === 0) return start;
    }
  }
}
