// Where everything goes: the top row, the side list beside the pane, the tray, the status line and what is typed.
import { cut, widthOf } from "./cells.js";
import type { Editor } from "./editor.js";
import type { Block, Pane } from "./pane.js";
import { blank, clip, type Row, rowWidth, type Span, STYLE, spread } from "./rows.js";
import type { Session } from "./session.js";
import { badge, type Entry, sideRows, sideWidth } from "./side-list.js";
import type { Frame } from "./terminal.js";

const MAX_INPUT_ROWS = 8;

export interface Scene {
  session: Pick<Session, "nick" | "status" | "transfers" | "trouble">;
  entries: Entry[];
  /** The entry that is marked in the side list, and whether that is shown. */
  open: string;
  sideList: boolean;
  title: string;
  details: string;
  pane: Pane;
  /** A short pane rests on the bottom, near what is typed. */
  sinks: boolean;
  tray(width: number): Row[];
  /** How many commands have not answered yet. */
  running: number;
  input: { editor: Editor; prompt: string; hint: string; secret?: boolean };
}

export interface Layout extends Omit<Frame, "mouse"> {
  /** What is at a place on the screen. */
  at(row: number, column: number): { id?: string; block?: Block };
}

/** The most rows that the tray may take. */
export const trayHeight = (height: number): number => Math.max(1, Math.min(9, Math.floor(height / 2) - 2));

function transferNote({ transfers }: Scene["session"]): string {
  const moving = [...transfers.values()];
  const [first] = moving;
  if (!first) return "";
  const sum = (key: "bytes" | "size") => moving.reduce((total, one) => total + one[key], 0);
  const arrows = ["out", "in"].map((way, i) => (moving.some(({ direction }) => direction === way) ? "↑↓"[i] : ""));
  const what = moving.length === 1 ? cut(first.name, 20) : `${moving.length} files`;
  return `${arrows.join("")} ${what} ${Math.floor((100 * sum("bytes")) / (sum("size") || 1))}%`;
}

function statusRow({ session, entries, open, running, input }: Scene, width: number): Row {
  const { status, trouble } = session;
  const problem = trouble ?? status?.problem ?? (status as { transferProblem?: string } | undefined)?.transferProblem;
  const unread = entries.reduce((sum, { id, unread }) => sum + (id === open ? 0 : unread), 0);
  const lines = input.editor.text.split("\n").length;
  const left: Span[] = [
    status?.connected
      ? ["● connected", STYLE.good]
      : problem
        ? ["○ offline", STYLE.bad]
        : ["○ connecting", STYLE.warning],
    [status?.queued ? `${status.queued} queued` : "", STYLE.warning],
    [transferNote(session), STYLE.accent],
    [running ? "working…" : "", STYLE.dim],
    [problem ?? "", STYLE.warning],
  ];
  const right: Span =
    lines > 1
      ? [`${lines} lines, Enter sends`, STYLE.accent]
      : unread
        ? [`${badge(unread)} unread: Ctrl-G`, STYLE.fresh]
        : ["/help", STYLE.dim];
  const end: Row = width < 40 && !unread ? [] : [[" "], right, [" ─", STYLE.dim]];
  const parts = left.filter(([text]) => text).flatMap((part, i): Row => [[i ? " · " : "─ ", STYLE.dim], part]);
  const start = clip([...parts, [" "]], Math.max(14, width - rowWidth(end)));
  return clip([...start, ["─".repeat(Math.max(0, width - rowWidth(start) - rowWidth(end))), STYLE.dim], ...end], width);
}

function inputRows({ editor, prompt, hint, secret }: Scene["input"], width: number, height: number) {
  const lead = cut(prompt, Math.floor(secret === undefined ? width / 3 : width - 12)).concat(prompt ? " › " : "› ");
  const indent = widthOf(lead);
  // One cell is left for the cursor, and one for a blank at the end of a row.
  editor.width = Math.max(1, width - indent - 2);
  const stars = "*".repeat(Math.min(editor.text.length, editor.width));
  const { rows, row, column } = secret ? { rows: [stars], row: 0, column: stars.length } : editor.layout(height);
  const typed = rows.map(
    (text, i): Row => [i ? blank(indent) : [lead, STYLE.accent], editor.text ? [text] : [hint, STYLE.dim]],
  );
  return { rows: typed.map((one) => clip(one, width)), row, column: Math.min(indent + column, width - 1) };
}

export function layOut(scene: Scene, width: number, height: number): Layout {
  const { session, entries, open, pane } = scene;
  const input = inputRows(scene.input, width, Math.max(1, Math.min(MAX_INPUT_ROWS, Math.floor(height / 3))));
  const status = height > 2 ? [statusRow(scene, width)] : [];
  const headed = Number(height > 5);
  const room = height - input.rows.length - status.length - headed;
  const tray = room > 0 ? scene.tray(width).slice(-Math.min(room, trayHeight(height) + 1)) : [];
  const side = scene.sideList ? sideWidth(entries, width) : 0;
  const left = side ? side + 2 : 0;

  pane.width = Math.max(1, width - left - Number(side > 0));
  pane.height = Math.max(1, room - tray.length);
  const sight = pane.view();
  const gap = scene.sinks ? pane.height - sight.length : 0;
  const list = side ? sideRows(entries, open, side, pane.height) : [];
  const whole = (row: Row): Frame["rows"][number] => [[0, row.continues ? row : clip(row, width)]];
  const body = Array.from({ length: room - tray.length }, (_, y): Frame["rows"][number] => {
    const row = sight[y - gap]?.row ?? [];
    if (!side) return whole(row);
    return [
      [0, list[y]?.row ?? []],
      [side, [["│ ", STYLE.dim], ...clip(row, width - left)]],
    ];
  });

  const waiting = entries.find(({ id }) => id === open)?.unread;
  const below = pane.atEnd ? "" : scene.sinks && waiting ? `↓ ${badge(waiting)} new: Esc` : "↓ more";
  const caption = sight.find(({ block }) => block.caption !== undefined)?.block.caption;
  const heading = spread(
    [[`${side ? "│" : ""} `], [scene.title, STYLE.bold], [scene.details && `  ${scene.details}`]],
    [[`${[caption, below].filter(Boolean).join("  ")} `]],
    width - side,
  );
  const bar = (row: Row): Row => row.map(([text, style]) => [text, [style, STYLE.chosen].join(";")]);
  const top: Frame["rows"][number] = [
    [0, bar(spread([[` ${session.nick}`]], [], side))],
    [side, bar(heading)],
  ];
  return {
    rows: [...(headed ? [top] : []), ...body, ...[...tray, ...status, ...input.rows].map(whole)],
    cursor: { row: height - input.rows.length + input.row, column: input.column },
    at: (row, column) => (column < side ? { id: list[row - headed]?.id } : { block: sight[row - headed - gap]?.block }),
  };
}
