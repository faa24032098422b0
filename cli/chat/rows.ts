import { cut, shown, splitLine, widthOf, wrap } from "./cells.js";

/** A style is the parameters of an SGR sequence. */
export type Span = readonly [text: string, style?: string];
/** `continues`: it fills the screen's width and its last word goes on in the next row, so the two are copied as one. */
export type Row = Span[] & { continues?: boolean };

/** Only the terminal's own sixteen colours, so that its theme decides. Each style still reads with its colour gone. */
export const STYLE = {
  dim: "2",
  bold: "1",
  chosen: "7",
  accent: "1;36",
  good: "32",
  warning: "33",
  bad: "1;31",
  fresh: "1;33",
  mention: "1;4;33",
};
const NICK_COLOURS = [32, 35, 33, 34, 31, 92, 95, 94];

export function nickStyle(nick: string): string {
  let hash = 0;
  for (const letter of nick) hash = (hash * 31 + (letter.codePointAt(0) ?? 0)) % 65_521;
  return `1;${NICK_COLOURS[hash % NICK_COLOURS.length]}`;
}

export const blank = (width: number): Span => [" ".repeat(Math.max(0, width))];

export const rowWidth = (row: Row): number => row.reduce((sum, [text]) => sum + widthOf(text), 0);

/** Makes any spans safe, and at most `width` wide. */
export function clip(row: Row, width: number): Row {
  let left = width;
  return row.map(([text, style]) => {
    const kept = cut(text, left);
    left -= widthOf(kept);
    return [kept, style];
  });
}

/** Exactly `width` wide, with `right` at the far end. `left` gives way first. */
export function spread(left: Row, right: Row, width: number): Row {
  const end = clip(right, width);
  const room = width - rowWidth(end);
  const start = clip(left, room - Number(room < width));
  return [...start, blank(room - rowWidth(start)), ...end];
}

/** Text under a `lead`, which stands before its first row. */
export function hanging(lead: Row, text: string, width: number, style?: string): Row[] {
  const indent = rowWidth(lead);
  return wrap(text, Math.max(1, width - indent)).map((row, i) => [...(i ? [blank(indent)] : lead), [row, style]]);
}

/** A line of a command's output. Its later rows keep its indentation, unless they go on with a word. */
export function outputRows(line: string, width: number, style?: string): Row[] {
  const indent = /^[ |]*/.exec(line)?.[0] ?? "";
  if (indent && indent.length < width / 2) return hanging([[indent]], line.slice(indent.length), width, style);
  return splitLine(line, width).map((row, i, { length }) => {
    const continues = i < length - 1 && !row.endsWith(" ") && widthOf(row) === width;
    return Object.assign<Row, object>([[shown(row).trimEnd(), style]], { continues });
  });
}

export function rule(label: string, width: number, style = STYLE.dim): Row {
  const text = label && ` ${label} `;
  const before = Math.max(0, Math.floor((width - widthOf(text)) / 2));
  return [["─".repeat(before) + shown(text) + "─".repeat(Math.max(0, width - before - widthOf(text))), style]];
}
