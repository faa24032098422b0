// Text as a terminal lays it out: in clusters, each a whole number of cells wide.
import { createRequire } from "node:module";
import { inert } from "../../src/common/text.js";

const TAB = "    ";
/** A cluster is cut after this many code units, so that no pile of accents smears over other rows. */
const MAX_CLUSTER = 32;
/** The segmenter's time grows with the square of its input. */
const SEGMENT_CHUNK = 256;
const MAX_CACHED_WIDTHS = 10_000;
/** Characters that take one cell and never join a neighbour: Latin, and what the screen itself draws. */
const SIMPLE = /^[ -~\u00a1-\u00a8\u00c0-\u024f·…‘’“”–—←↑→↓─│┃▌›✓✗○●]*$/;

// Both take milliseconds to load, and many sessions never need them.
let segmenter: Intl.Segmenter | undefined;
let stringWidth: ((text: string) => number) | undefined;
const widths = new Map<string, number>();

/** What a reader takes for single characters. Joined, they are `text`. */
export function clusters(text: string): string[] {
  if (SIMPLE.test(text)) return text.split("");
  segmenter ??= new Intl.Segmenter();
  const found: string[] = [];
  for (let at = 0; at < text.length; ) {
    const end = at + SEGMENT_CHUNK + Number((text.codePointAt(at + SEGMENT_CHUNK - 1) ?? 0) > 0xffff);
    const parts = Array.from(segmenter.segment(text.slice(at, end)), ({ segment }) => segment);
    // The last may go on in the next chunk.
    if (end < text.length && parts.length > 1) parts.pop();
    for (const part of parts) {
      found.push(part);
      at += part.length;
    }
  }
  return found;
}

/** What is drawn for one line of anyone's text. It holds nothing that a terminal would act on. */
export function shown(line: string): string {
  if (SIMPLE.test(line)) return line;
  const safe = inert(line).replaceAll("\t", TAB).replaceAll("\n", " ");
  if (safe.length <= MAX_CLUSTER) return safe;
  return clusters(safe)
    .map((cluster) => (cluster.length > MAX_CLUSTER ? [...cluster].slice(0, 4).join("") : cluster))
    .join("");
}

function clusterWidth(cluster: string): number {
  if (SIMPLE.test(cluster)) return cluster.length;
  let width = widths.get(cluster);
  if (width === undefined) {
    stringWidth ??= createRequire(import.meta.url)("string-width").default as (text: string) => number;
    width = stringWidth(shown(cluster));
    if (widths.size === MAX_CACHED_WIDTHS) widths.clear();
    widths.set(cluster, width);
  }
  return width;
}

/** The cells that `shown(line)` takes. */
export const widthOf = (line: string): number =>
  SIMPLE.test(line) ? line.length : clusters(line).reduce((sum, cluster) => sum + clusterWidth(cluster), 0);

/** `shown(line)`, ended with "…" if it is wider than `width`. */
export function cut(line: string, width: number): string {
  // No more than this can show, however much a peer has sent.
  const start = line.slice(0, (Math.max(0, width) + 1) * MAX_CLUSTER);
  if (start === line && widthOf(line) <= width) return shown(line);
  let kept = "";
  let used = 1;
  for (const cluster of clusters(start)) {
    used += clusterWidth(cluster);
    if (used > width) break;
    kept += cluster;
  }
  return width > 0 ? `${shown(kept)}…` : "";
}

/**
 * Splits one line into rows, between words where it can. Joined, they are `line`. A row is at most `width` wide, apart
 * from one blank at its end and a single cluster that is wider.
 */
export function splitLine(line: string, width: number): string[] {
  const rows: string[] = [];
  // The row so far, without the word that is being read.
  let [row, rowWidth, word, wordWidth] = ["", 0, "", 0];
  const take = () => {
    [row, rowWidth, word, wordWidth] = [row + word, rowWidth + wordWidth, "", 0];
  };
  const end = () => {
    rows.push(row);
    [row, rowWidth] = ["", 0];
  };
  for (const cluster of clusters(line)) {
    const cells = clusterWidth(cluster);
    // Scripts of wide characters have no blanks, and break anywhere.
    const alone = cells > 1;
    if (alone) take();
    const needed = cluster === " " ? 0 : cells;
    if (row && rowWidth + wordWidth + needed > width) end();
    if (word && wordWidth + needed > width) {
      take();
      end();
    }
    word += cluster;
    wordWidth += cells;
    if (alone || cluster === " ") take();
  }
  take();
  end();
  return rows;
}

/** Anyone's text, of any number of lines, as rows that are safe to draw. */
export const wrap = (text: string, width: number): string[] =>
  text.split("\n").flatMap((line) => splitLine(line, width).map((row) => shown(row).trimEnd()));
