import { clusters, shown, splitLine, widthOf } from "./cells.js";

const MAX_HISTORY = 500;
/** Of a longer text, only about this much on each side of the cursor is laid out. */
const REACH = 2000;

interface EditorRow {
  start: number;
  text: string;
}

/** The text being typed. The cursor is an index into it, always between clusters. */
export class Editor {
  text = "";
  cursor = 0;
  /** The cells that a row may take. */
  width = 80;
  #history: string[] = [];
  /** How many entries back the text is from, and what was being typed before. */
  #back = 0;
  #draft = "";
  #killed = "";

  set(text: string): void {
    this.text = text;
    this.cursor = text.length;
    this.#back = 0;
  }

  /** Empties it, and remembers the text for the Up key. */
  take(): string {
    const { text } = this;
    if (text.trim() && text !== this.#history.at(-1) && this.#history.push(text) > MAX_HISTORY) this.#history.shift();
    this.set("");
    return text;
  }

  /** Keeps tabs and line breaks, and no other control character. */
  insert(text: string): void {
    this.replace(this.cursor, this.cursor, text.replace(/\r\n?/g, "\n").replace(/[^\P{Cc}\t\n]/gu, ""));
  }

  replace(from: number, to: number, text: string): void {
    this.text = this.text.slice(0, from) + text + this.text.slice(to);
    this.cursor = from + text.length;
  }

  /** Says whether the key is one of the editor's. */
  press(key: string): boolean {
    const target = this.#targetOf(key);
    if (target !== undefined) this.cursor = target;
    else if (key === "backspace") this.replace(this.#previous, this.cursor, "");
    else if (key === "delete" || key === "ctrl-d") this.replace(this.cursor, this.#next, "");
    else if (key === "ctrl-w" || key === "alt-backspace") this.#kill(this.#wordStart, this.cursor);
    else if (key === "alt-d" || key === "ctrl-delete") this.#kill(this.cursor, this.#wordEnd);
    else if (key === "ctrl-u") this.#kill(this.#lineStart, this.cursor);
    else if (key === "ctrl-k") this.#kill(this.cursor, this.#lineEnd);
    else if (key === "ctrl-y") this.insert(this.#killed);
    else if (key === "alt-enter" || key === "ctrl-o") this.insert("\n");
    else if (key === "up" || key === "down") this.#vertical(key === "up" ? -1 : 1);
    else return false;
    return true;
  }

  /** At most `height` rows around the cursor, and its place among them. */
  layout(height: number): { rows: string[]; row: number; column: number } {
    const { rows, row, column } = this.#rows();
    const top = Math.max(0, row - height + 1);
    return { rows: rows.slice(top, top + height).map(({ text }) => shown(text)), row: row - top, column };
  }

  #targetOf(key: string): number | undefined {
    if (key === "left" || key === "ctrl-b") return this.#previous;
    if (key === "right" || key === "ctrl-f") return this.#next;
    if (key === "home" || key === "ctrl-a") return this.#lineStart;
    if (key === "end" || key === "ctrl-e") return this.#lineEnd;
    if (key === "ctrl-left" || key === "alt-left" || key === "alt-b") return this.#wordStart;
    if (key === "ctrl-right" || key === "alt-right" || key === "alt-f") return this.#wordEnd;
    return undefined;
  }

  get #before(): string {
    return this.text.slice(Math.max(0, this.cursor - REACH), this.cursor);
  }

  get #after(): string {
    return this.text.slice(this.cursor, this.cursor + REACH);
  }

  get #previous(): number {
    return this.cursor - (clusters(this.#before).at(-1)?.length ?? 0);
  }

  get #next(): number {
    return this.cursor + (clusters(this.#after)[0]?.length ?? 0);
  }

  get #wordStart(): number {
    const before = this.#before.trimEnd();
    return this.cursor - this.#before.length + before.search(/(?<!\S)\S*$/);
  }

  get #wordEnd(): number {
    return this.cursor + (/^\s*\S*/.exec(this.#after)?.[0].length ?? 0);
  }

  get #lineStart(): number {
    return this.cursor && this.text.lastIndexOf("\n", this.cursor - 1) + 1;
  }

  get #lineEnd(): number {
    const end = this.text.indexOf("\n", this.cursor);
    return end < 0 ? this.text.length : end;
  }

  #kill(from: number, to: number): void {
    if (from < to) this.#killed = this.text.slice(from, to);
    this.replace(from, to, "");
  }

  #rows(): { rows: EditorRow[]; row: number; column: number } {
    // In steps, so that the rows do not shift with every key.
    let start = Math.max(0, (Math.floor(this.cursor / REACH) - 1) * REACH);
    const rows: EditorRow[] = [];
    for (const line of this.text.slice(start, this.cursor + REACH).split("\n")) {
      for (const text of splitLine(line, this.width)) {
        rows.push({ start, text });
        start += text.length;
      }
      start++;
    }
    const row = rows.findLastIndex(({ start }) => start <= this.cursor);
    return { rows, row, column: widthOf(this.text.slice(rows[row]?.start, this.cursor)) };
  }

  /** Moves by a row, and from the first or last row through the history. */
  #vertical(step: 1 | -1): void {
    const { rows, row, column } = this.#rows();
    const target = rows[row + step];
    if (!target) {
      this.#recall(this.#back - step);
      return;
    }
    const parts = clusters(target.text);
    // The end of a wrapped row is the start of the next.
    if (rows[row + step + 1]?.start === target.start + target.text.length) parts.pop();
    this.cursor = target.start;
    let cells = 0;
    for (const part of parts) {
      cells += widthOf(part);
      if (cells <= column) this.cursor += part.length;
    }
  }

  #recall(back: number): void {
    if (back < 0 || back > this.#history.length) return;
    if (!this.#back) this.#draft = this.text;
    this.set(back ? (this.#history.at(-back) as string) : this.#draft);
    this.#back = back;
  }
}
