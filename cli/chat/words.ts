// The words of a slash command. Quoting is forgiving, since people type prose here: "it's" opens no quote.
import { homedir } from "node:os";

export interface Word {
  /** Without its quotes. */
  value: string;
  start: number;
  end: number;
}

/** Quotes count around a whole word, or around all that follows `NAME=`. */
const QUOTED = /((?:--[\w-]+=)?(?:[\w.-]+=)?)(["'])(.*?)\2(?=\s|$)/sy;
/** A backslash is part of a path on Windows; elsewhere a terminal puts one before the blanks of a dropped file. */
const ESCAPES = process.platform !== "win32";
const BARE = ESCAPES ? /(?:\\ |\S)+/y : /\S+/y;

export function wordsOf(line: string): Word[] {
  const words: Word[] = [];
  const blanks = /\s*/y;
  for (let start = 0; ; ) {
    blanks.lastIndex = start;
    start += blanks.exec(line)?.[0].length ?? 0;
    if (start >= line.length) return words;
    QUOTED.lastIndex = BARE.lastIndex = start;
    const quoted = QUOTED.exec(line);
    const raw = quoted?.[0] ?? BARE.exec(line)?.[0] ?? "";
    const value = quoted ? `${quoted[1]}${quoted[3]}` : ESCAPES ? raw.replace(/\\(\W)/g, "$1") : raw;
    words.push({ value, start, end: start + raw.length });
    start += raw.length;
  }
}

/** What to type for a word. */
export function quote(value: string): string {
  if (!/[\s\\]|^["'-]|=["']/.test(value)) return value;
  return value.includes('"') ? `'${value}'` : `"${value}"`;
}

export const expandHome = (path: string): string => path.replace(/^~(?=[/\\]|$)/, () => homedir());
