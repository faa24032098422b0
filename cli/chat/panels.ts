// What covers the whole screen until Esc: help, search results, and output too long for the tray.

import type { Event } from "../../src/client/events.js";
import { counted } from "../../src/common/text.js";
import { withEmbedLabels } from "../../src/protocol/embeds.js";
import { shown } from "./cells.js";
import type { HelpLine } from "./help.js";
import { clockOf, dayOf, highlighted } from "./messages.js";
import { type Block, block, Pane } from "./pane.js";
import { clip, hanging, nickStyle, outputRows, type Row, type Span, STYLE, spread } from "./rows.js";

const TERM_WIDTH = 24;
/** A match is shown with this much of what comes before it. */
const CONTEXT = 24;
const SCROLLING = "↑ ↓ scroll, Esc closes";

export interface Panel {
  title: string;
  hint: string;
  pane: Pane;
}

function panel(title: string, blocks: Block[], hint = SCROLLING, atEnd = false): Panel {
  const pane = new Pane(atEnd);
  pane.blocks = blocks;
  return { title, hint, pane };
}

export const textPanel = (title: string, lines: string[], atEnd?: boolean): Panel =>
  panel(
    title,
    lines.map((line, i) => block(i, (width) => outputRows(line, width))),
    SCROLLING,
    atEnd,
  );

function helpRows(line: HelpLine, width: number): Row[] {
  if (typeof line === "string") return hanging([[" "]], line, width - 1);
  if ("heading" in line) return hanging([[" "]], line.heading, width, STYLE.bold);
  const [term, meaning] = line;
  const lead: Row = [[`   ${term}`.padEnd(TERM_WIDTH), STYLE.accent]];
  if (term.length + 4 <= TERM_WIDTH && width >= 2 * TERM_WIDTH) return hanging(lead, meaning, width - 1);
  return [lead, ...hanging([["".padEnd(width >= 2 * TERM_WIDTH ? TERM_WIDTH : 5)]], meaning, width - 1)];
}

export const helpPanel = (lines: HelpLine[]): Panel =>
  panel(
    "Help",
    lines.map((line, i) => block(i, (width) => helpRows(line, width))),
  );

/** The ID of the conversation that an event is in. */
export function placeOf(event: Event): string {
  if ("group" in event) return event.group;
  if ("post" in event) return event.post;
  return ("to" in event && event.to) || event.from || "";
}

function excerpt(event: Event, words: string[]): string {
  const written = "text" in event && event.text ? event.text : "name" in event ? event.name : "";
  const text = withEmbedLabels(written).replace(/\s+/g, " ");
  const lower = text.toLowerCase();
  const at = Math.min(...words.map((word) => lower.indexOf(word)).filter((index) => index >= 0), text.length);
  const from = at < text.length && at > 2 * CONTEXT ? at - CONTEXT : 0;
  return shown((from ? "…" : "") + text.slice(from, from + 1000).replace(/^\p{Cs}/u, ""));
}

/** Newest first. `whereIs` names a conversation. */
export function searchPanel(
  query: string,
  found: Event[],
  whereIs: (id: string) => string,
  open: (event: Event) => void,
): Panel {
  const words = query
    .toLowerCase()
    .split(/[\s"“”]+/)
    .filter(Boolean);
  const blocks = found.toReversed().map((event) => {
    const { nick = "", time } = event;
    const where = whereIs(placeOf(event));
    const head: Row = [
      [nick, nickStyle(nick)],
      [where === nick ? "" : ` › ${where}`, STYLE.dim],
    ];
    const when: Span = [`${dayOf(time, Date.now())} ${clockOf(time)} `, STYLE.dim];
    const rows = (width: number) => [
      spread(head, [when], width),
      clip([["  "], ...highlighted([excerpt(event, words)], words)], width - 1),
    ];
    return block(event.seq, rows, { open: () => open(event) });
  });
  return panel(`${counted(found.length, "result")} for ${query}`, blocks, "↑ ↓ choose, Enter goes there, Esc closes");
}
