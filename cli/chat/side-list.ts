import type { Conversation } from "../../src/client/conversations.js";
import { widthOf } from "./cells.js";
import { type Row, STYLE, spread } from "./rows.js";
import { FEED, HOME, titleOf } from "./view.js";

const WIDTH = { least: 15, most: 24 };
/** A narrower screen has no side list. */
const NEEDS_COLUMNS = 60;
const MAX_COUNT = 999;
/** Conversations in these states are listed only while they are open or have something unread. */
const OVER = ["blocked", "former", "parted", "kicked", "killed"];

export interface Entry {
  id: string;
  title: string;
  unread: number;
  section: "" | "Groups" | "People";
  /** Not ready for talking. */
  faint?: boolean;
}

/** Home and the feed; then groups and people, each with the most recent first. */
export function entriesOf(conversations: readonly Conversation[], open: string): Entry[] {
  const unreadOf = (kind: string) => conversations.reduce((sum, one) => sum + (one.kind === kind ? one.unread : 0), 0);
  const section = (section: Entry["section"], kinds: string[]) =>
    conversations
      .filter(
        ({ id, kind, status = "", unread }) =>
          kinds.includes(kind) && (unread || id === open || !OVER.includes(status)),
      )
      .sort((a, b) => b.last - a.last)
      .map((one): Entry => {
        const { id, unread, status } = one;
        return { id, title: titleOf(one), unread, section, faint: status !== "active" && status !== "member" };
      });
  return [
    { id: HOME, title: "Home", unread: unreadOf("general"), section: "" },
    { id: FEED, title: "Feed", unread: unreadOf("post"), section: "" },
    ...section("Groups", ["group"]),
    ...section("People", ["contact", "other"]),
  ];
}

export function sideWidth(entries: Entry[], columns: number): number {
  if (columns < NEEDS_COLUMNS) return 0;
  const wanted = entries.reduce((most, { title }) => Math.max(most, widthOf(title) + 7), WIDTH.least);
  return Math.min(wanted, WIDTH.most, Math.max(WIDTH.least, Math.floor(columns / 4)));
}

export const badge = (count: number): string => (count > MAX_COUNT ? `${MAX_COUNT}+` : count ? String(count) : "");

/** The rows in sight around the open entry, each with the ID that a click on it opens. */
export function sideRows(entries: Entry[], open: string, width: number, height: number): { row: Row; id?: string }[] {
  type Line = { entry?: Entry; heading?: string };
  const lines = entries.flatMap((entry, i): Line[] =>
    entry.section !== (entries[i - 1]?.section ?? "") ? [{}, { heading: entry.section }, { entry }] : [{ entry }],
  );
  const at = lines.findIndex(({ entry }) => entry?.id === open);
  const top = Math.max(0, Math.min(at - Math.floor(height / 2), lines.length - height));
  const rows = lines.slice(top, top + height).map(({ entry, heading = "" }): { row: Row; id?: string } => {
    if (!entry) return { row: [[` ${heading}`, STYLE.dim]] };
    const { id, title, unread, faint } = entry;
    const style = unread ? STYLE.bold : faint ? STYLE.dim : undefined;
    const row = spread([[`${id === open ? "›" : " "} ${title}`, style]], [[`${badge(unread)} `, STYLE.fresh]], width);
    return { id, row: id === open ? row.map(([text]) => [text, STYLE.chosen]) : row };
  });
  const more = (index: number, arrow: string, hidden: Line[]) => {
    const beyond = hidden.flatMap(({ entry }) => entry ?? []);
    const unread = beyond.reduce((sum, entry) => sum + entry.unread, 0);
    const row = spread([[` ${arrow} ${beyond.length} more`, STYLE.dim]], [[`${badge(unread)} `, STYLE.fresh]], width);
    if (height > 4) rows[index] = { row, id: beyond.at(index ? 0 : -1)?.id };
  };
  if (top) more(0, "↑", lines.slice(0, top + 1));
  if (top + height < lines.length) more(height - 1, "↓", lines.slice(top + height - 1));
  return rows;
}
