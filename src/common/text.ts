import { malformed } from "./errors.js";

/** UTF-16 with no BOM shows as zeros in every other byte of its ASCII characters. */
export function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  let even = 0;
  let odd = 0;
  bytes.subarray(0, 4096).forEach((byte, i) => {
    if (byte === 0 && i % 2) odd++;
    else if (byte === 0) even++;
  });
  if (even === odd || bytes.length % 2) return "utf-8";
  return odd > even ? "utf-16le" : "utf-16be";
}

/** Reads text as people save it: UTF-8 or UTF-16, with or without a BOM, with any line ending. */
export function decodeText(bytes: Uint8Array, what: string): string {
  const notText = () => malformed(`${what} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw notText();
  }
  if (text.includes("\0")) throw notText();
  return text.replace(/^\ufeff+/, "").replace(/\r+\n?/g, (run) => "\n".repeat(run.endsWith("\n") ? 1 : run.length));
}

/** Text with a bare % in it is taken as it stands. */
export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// Control characters other than tab and newline, and the marks that reorder or break a line.
const ACTIVE = /[^\P{Cc}\t\n]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Makes a peer's text safe for a terminal. The escapes are JSON's, so JSON text keeps its meaning. */
export const inert = (text: string): string => text.replace(ACTIVE, escaped);

/** Like `inert`, for text that must stay on its line. */
export const inertLine = (text: string): string => inert(text).replace(/[\t\n]/g, " ");

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Why what is sent to a new contact is still queued. */
export const notExchanged = (name: string): string => `the key exchange with ${name} ends when they are next online`;

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, i) => i);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + Number(a[i] !== b[j]), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** The valid name that a misspelt one most likely meant. */
export function nearest(name: string, valid: readonly string[]): string {
  const typed = name.slice(0, 64).toLowerCase();
  return valid.reduce((best, next) => (editDistance(typed, next) < editDistance(typed, best) ? next : best));
}
