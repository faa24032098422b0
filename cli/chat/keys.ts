import { emitKeypressEvents, type Key } from "node:readline";
import { PassThrough } from "node:stream";
import { type Clock, SECOND } from "../../src/common/clock.js";

export type Input =
  /** `name` is like "enter", "ctrl-w" or "alt-left". */
  | { type: "key"; name: string }
  | { type: "text"; text: string }
  /** From 0. */
  | { type: "click"; row: number; column: number }
  | { type: "wheel"; step: 1 | -1 };

/** The Escape key sends what also starts a sequence, so it is one only if nothing follows for this long. */
const ESCAPE_WAIT = 40;
/** A paste whose end never comes must not swallow the keyboard. */
const PASTE_WAIT = 2 * SECOND;
const ESC = "\x1b";
const PASTE_END = `${ESC}[201~`;
/** What readline does not decode: a paste's start, and a mouse report in the new form or the old. */
const SPECIAL = new RegExp(`${ESC}\\[(?:200~|<(\\d+);(\\d+);(\\d+)([Mm])|M...)`, "s");
const UNFINISHED = new RegExp(`${ESC}+(?:O|\\[(?:[<\\d;]*|M.{0,2}))?$`, "s");
const WHEEL = 64;

/** Turns what a terminal sends, however it is split, into keys, text and mouse actions. */
export class KeyDecoder {
  #keys = new PassThrough();
  #held = "";
  #paste: string[] | undefined;
  #previous = "";
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly emit: (input: Input) => void,
  ) {
    emitKeypressEvents(this.#keys);
    this.#keys.on("keypress", (_, key: Key) => this.#pressed(key));
  }

  write(data: string): void {
    this.#cancel?.();
    let rest = this.#held + data;
    this.#held = "";
    while (rest) rest = this.#paste ? this.#readPaste(this.#paste, rest) : this.#readKeys(rest);
    if (this.#paste || this.#held)
      this.#cancel = this.clock.after(this.#paste ? PASTE_WAIT : ESCAPE_WAIT, () => this.#giveUp());
  }

  #readKeys(data: string): string {
    const match = SPECIAL.exec(data);
    const end = match?.index ?? data.search(UNFINISHED);
    const keys = end < 0 ? data : data.slice(0, end);
    if (keys) this.#keys.emit("data", keys);
    if (!match) {
      this.#held = data.slice(keys.length);
      return "";
    }
    const [whole, button, column, row, press] = match;
    if (whole.endsWith("[200~")) this.#paste = [];
    else if (press === "M") this.#mouse(Number(button), Number(column) - 1, Number(row) - 1);
    return data.slice(end + whole.length);
  }

  #readPaste(parts: string[], data: string): string {
    const end = data.indexOf(PASTE_END);
    parts.push(data.slice(0, end < 0 ? -PASTE_END.length : end));
    if (end < 0) {
      this.#held = data.slice(-PASTE_END.length);
      return "";
    }
    this.#paste = undefined;
    this.emit({ type: "text", text: parts.join("") });
    return data.slice(end + PASTE_END.length);
  }

  #giveUp(): void {
    if (this.#paste) this.write(PASTE_END);
    else if (this.#held.endsWith(ESC)) this.emit({ type: "key", name: "escape" });
    this.#held = "";
  }

  #mouse(button: number, column: number, row: number): void {
    if (button === 0) this.emit({ type: "click", row, column });
    else if (button === WHEEL || button === WHEEL + 1) this.emit({ type: "wheel", step: button === WHEEL ? -1 : 1 });
  }

  #pressed({ sequence = "", name, ctrl, meta, shift }: Key): void {
    const previous = this.#previous;
    this.#previous = sequence;
    if (sequence === "\n" && previous === "\r") return;
    if (!/\p{Cc}/u.test(sequence)) this.emit({ type: "text", text: sequence });
    else if (sequence.length === 2 && !name && sequence.startsWith(ESC)) {
      // No Alt key that we know, but Escape and a quick next key.
      this.emit({ type: "key", name: "escape" });
      this.#pressed({ sequence: sequence.slice(1) });
    } else if (name) {
      const prefix = ctrl ? "ctrl-" : meta ? "alt-" : shift ? "shift-" : "";
      this.emit({ type: "key", name: prefix + (name === "return" ? "enter" : name) });
    }
  }
}
