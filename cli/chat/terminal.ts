import { writeSync } from "node:fs";
import type { Row } from "./rows.js";

const CSI = "\x1b[";
/** The alternate screen and bracketed paste, with no wrapping at the edge in case a terminal counts cells otherwise. */
const ENTER = `${CSI}?1049h${CSI}?2004h${CSI}?7l`;
const MOUSE = { on: `${CSI}?1000h${CSI}?1006h`, off: `${CSI}?1006l${CSI}?1000l` };
const LEAVE = `${CSI}0m${MOUSE.off}${CSI}?7h${CSI}?2004l${CSI}?25h${CSI}?1049l`;

export interface Frame {
  /** One for each row of the screen: its parts, each with the column at which it starts. */
  rows: [column: number, row: Row][][];
  cursor: { row: number; column: number };
  mouse: boolean;
}

const isColour = (code: string) => code.length > 1;

/** Turns frames into what must be written to get from one to the next. */
export class Painter {
  #drawn: string[] = [];
  #cursor = "";
  #mouse: boolean | undefined;

  constructor(private readonly colours: boolean) {}

  /** For when the screen is no longer as it was left. */
  forget(): void {
    this.#drawn = [];
    this.#mouse = undefined;
  }

  paint({ rows, cursor, mouse }: Frame): string {
    const wanted: string[] = [];
    for (let y = 0; y < rows.length; y++) {
      const top = y;
      let [erase, text] = ["", ""];
      for (; ; y++) {
        const parts = rows[y] ?? [];
        erase = `${CSI}${y + 1};1H${CSI}2K${erase}`;
        // Each part is placed anew, so that a character of disputed width shifts nothing beyond its own.
        for (const [column, row] of parts) text += (column ? `${CSI}${column + 1}G` : "") + this.#styled(row);
        if (!parts[0]?.[1].continues || !rows[y + 1]?.[0]?.[1][0]?.[0] || y + 2 >= rows.length) break;
      }
      // Rows that the terminal wraps by itself are copied without a line break.
      wanted[top] = erase + (y > top ? `${CSI}?7h${text}${CSI}?7l` : text);
    }
    const changed = wanted.filter((text, y) => text !== this.#drawn[y]).join("");
    const place = `${CSI}${cursor.row + 1};${cursor.column + 1}H`;
    const output =
      (mouse === this.#mouse ? "" : MOUSE[mouse ? "on" : "off"]) +
      (changed ? `${CSI}?25l${changed}${place}${CSI}?25h` : place === this.#cursor ? "" : place);
    [this.#drawn, this.#cursor, this.#mouse] = [wanted, place, mouse];
    return output;
  }

  #styled(row: Row): string {
    return row
      .map(([text, style = ""]) => {
        const codes = style.split(";").filter((code) => code && (this.colours || !isColour(code)));
        return text && codes.length ? `${CSI}${codes.join(";")}m${text}${CSI}0m` : text;
      })
      .join("");
  }
}

/** This process's terminal, which is given back as it was however the process ends. */
export class Terminal {
  #painter = new Painter(!process.env.NO_COLOR);
  #entered = false;

  constructor() {
    process.once("exit", () => this.leave());
  }

  get size(): { width: number; height: number } {
    return { width: process.stdout.columns || 80, height: process.stdout.rows || 24 };
  }

  /** Also for taking the terminal back after something else has had it. */
  enter(): void {
    // Node does nothing if it thinks that the mode is set already.
    if (this.#entered) process.stdin.setRawMode(false);
    process.stdin.setRawMode(true);
    process.stdout.write(ENTER);
    this.#entered = true;
    this.forget();
  }

  leave(): void {
    if (!this.#entered) return;
    this.#entered = false;
    try {
      writeSync(process.stdout.fd, LEAVE);
      process.stdin.setRawMode(false);
    } catch {
      // The terminal has hung up.
    }
  }

  /** The next frame is drawn whole. */
  forget(): void {
    this.#painter.forget();
  }

  draw(frame: Frame): void {
    const output = this.#entered && this.#painter.paint(frame);
    if (output) process.stdout.write(output);
  }

  ring(): void {
    if (this.#entered) process.stdout.write("\x07");
  }
}
