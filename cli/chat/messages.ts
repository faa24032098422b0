// Events as rows.
import { describeEvent } from "../../src/api/describe.js";
import type { DeliveryState, Event } from "../../src/client/events.js";
import { DAY } from "../../src/common/clock.js";
import { withEmbedLabels } from "../../src/protocol/embeds.js";
import { shown, widthOf } from "./cells.js";
import { blank, hanging, nickStyle, type Row, rowWidth, type Span, STYLE } from "./rows.js";
import { withSlashes } from "./slash.js";

/** A longer message is cut in the conversation, and read whole with /view. */
const FOLD = { characters: 4000, lines: 60 };
/** A wider nick gets a row of its own: cutting it could make it pass as another. */
export const MAX_NICK_WIDTH = 12;
/** In a narrower pane every nick does. */
const NARROW = 40;
/** Kept free at the right for a mark. */
const MARK_WIDTH = 3;

const MARKS: Record<DeliveryState, [word: string, mark: string, style: string]> = {
  queued: ["queued", "○", STYLE.warning],
  relayed: ["at the relay", "✓", STYLE.dim],
  confirmed: ["", "✓✓", STYLE.good],
  failed: ["failed", "✗", STYLE.bad],
};

const two = (number: number) => String(number).padStart(2, "0");

export function clockOf(iso: string): string {
  const time = new Date(iso);
  return `${two(time.getHours())}:${two(time.getMinutes())}`;
}

export function dayOf(iso: string, now: number): string {
  const day = new Date(iso).toDateString();
  if (day === new Date(now).toDateString()) return "Today";
  if (day === new Date(new Date(now).setHours(12) - DAY).toDateString()) return "Yesterday";
  const [weekday, month, date, year] = day.split(" ");
  return `${weekday} ${Number(date)} ${month} ${year}`;
}

type Said = Event<"pm" | "group-message">;
export const isSaid = (event: Event): event is Said => event.type === "pm" || event.type === "group-message";

/** With no more text than is shown. */
export function folded(event: Event): Event {
  if (!("text" in event) || !event.text) return event;
  const whole = withEmbedLabels(event.text).trimEnd();
  const start = whole.slice(0, FOLD.characters).split("\n", FOLD.lines).join("\n");
  return { ...event, text: start === whole ? whole : `${start}…\n[cut here; /view ${event.seq} shows it whole]` };
}

/** Marks the places in a span where one of `words` starts a word. */
export function highlighted([text, style]: Span, words: readonly string[], whole = false): Span[] {
  const lower = text.toLowerCase();
  if (lower.length !== text.length) return [[text, style]];
  const isLetter = (at: number) => /[\da-z\u00c0-\u052f]/.test(lower[at] ?? "");
  const spans: Span[] = [];
  let from = 0;
  for (let at = 0; at < text.length; at++) {
    const word = words.find((one) => one && lower.startsWith(one, at) && !(whole && isLetter(at + one.length)));
    if (!word || at < from || isLetter(at - 1)) continue;
    spans.push([text.slice(from, at), style], [text.slice(at, at + word.length), STYLE.mention]);
    from = at + word.length;
  }
  return [...spans, [text.slice(from), style]];
}

/** Puts the mark at the right of the last row, with its word if there is room. */
function marked(rows: Row[], state: DeliveryState | undefined, width: number): Row[] {
  const last = rows.at(-1);
  if (!state || !last) return rows;
  const [word, mark, style] = MARKS[state];
  const room = width - rowWidth(last) - 2;
  const text = word && word.length + 2 <= room ? `${word} ` : "";
  return [...rows.slice(0, -1), [...last, blank(room - text.length), [text + mark, style]]];
}

export interface Layout {
  /** The user's own. */
  nick: string;
  nickWidth: number;
  /** It follows a message of the same sender and minute, and so needs no row for the nick. */
  continued?: boolean;
  /** A search has led to it. */
  found?: boolean;
}

function saidRows(event: Said, width: number, { nick: own, nickWidth, continued, found }: Layout): Row[] {
  const time: Span = [`${clockOf(event.time)} `, found ? STYLE.chosen : STYLE.dim];
  const nick = shown(event.nick ?? "");
  const style = event.outgoing ? STYLE.accent : nickStyle(nick);
  const text = `${event.late ? "(late) " : ""}${event.text}`;
  const room = width - MARK_WIDTH;
  const column = width < NARROW ? 0 : nickWidth;
  if (event.action) return hanging([time, blank(column - 1), ["* ", style]], `${nick} ${text}`, room, style.slice(2));

  const indent = blank(column ? 6 + column + 2 : 2);
  const fits = widthOf(nick) <= column;
  const head: Row = [time, blank(column - widthOf(nick)), [nick, style], ["  "]];
  const rows = hanging(fits ? head : [indent], text, room);
  const mentions = event.type === "group-message" && !event.outgoing ? [own.toLowerCase()] : [];
  const body = rows.map((row): Row => [...row.slice(0, -1), ...highlighted(row.at(-1) as Span, mentions, true)]);
  return fits || (continued && !found) ? body : [head, ...body];
}

/** A hint names the command that does it here. */
function newsOf(event: Event): string {
  const text = describeEvent(event).replace(/^(--|!) /, "");
  if (event.type === "group-invite") return text.slice(0, text.lastIndexOf(": waypost"));
  if (event.type === "group-change") return text.replace(`[${event.name}] `, "");
  return event.type === "page" ? text : withSlashes(text);
}

export function eventRows(event: Event, width: number, layout: Layout): Row[] {
  if (isSaid(event)) return marked(saidRows(event, width, layout), event.state, width);
  const alarming = event.type === "warning" || event.type === "gap" || event.type === "blocked";
  const style = alarming ? STYLE.warning : event.type === "file-offer" || event.type === "tip" ? STYLE.good : STYLE.dim;
  const lead: Row = [
    [`${clockOf(event.time)} `, layout.found ? STYLE.chosen : STYLE.dim],
    blank(width < NARROW ? 0 : layout.nickWidth - 1),
    [alarming ? "! " : "· ", style],
  ];
  const rows = hanging([...lead, [" "]], newsOf(event), width - MARK_WIDTH, style);
  return marked(rows, event.type === "group-change" ? undefined : event.state, width);
}
