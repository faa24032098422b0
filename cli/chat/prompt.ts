import { WaypostError } from "../../src/common/errors.js";
import { cut, widthOf } from "./cells.js";
import { type Candidate, type Completion, complete, type Known, sharedStart } from "./complete.js";
import { Editor } from "./editor.js";
import { clip, type Row, STYLE } from "./rows.js";
import { isCommand, summaryOf, usageOf } from "./slash.js";

/** A longer line is not looked at for hints. */
const MAX_HINTED = 2000;

interface Question {
  text: string;
  secret: boolean;
  editor: Editor;
  answer(text: string | undefined): void;
}

/** The line that is typed on: its drafts, its completion, and questions that borrow it. */
export class Prompt {
  readonly editor = new Editor();
  #drafts = new Map<string, string>();
  #questions: Question[] = [];
  /** What Tab goes through, with the place of the word that it replaces. */
  #cycle: { candidates: Candidate[]; index: number; from: number } | undefined;

  constructor(private readonly known: () => Known) {}

  get question(): Question | undefined {
    return this.#questions[0];
  }

  /** Rejects with `aborted` if the user declines to answer. */
  ask(text: string, secret = false): Promise<string> {
    return new Promise((resolve, reject) => {
      const answer = (typed: string | undefined) => {
        this.#questions.shift();
        if (typed === undefined) reject(new WaypostError("aborted", "cancelled; nothing was done"));
        else resolve(typed);
      };
      this.#questions.push({ text, secret, editor: new Editor(), answer });
    });
  }

  /** Each conversation keeps what was being written to it. */
  switchDraft(from: string, to: string): void {
    this.#drafts.set(from, this.editor.text);
    this.editor.set(this.#drafts.get(to) ?? "");
  }

  /** Any key but Tab settles on the candidate. */
  settle(): void {
    this.#cycle = undefined;
  }

  /** Types what all candidates share, and then each of them in turn. */
  tab(step: 1 | -1): void {
    const { editor } = this;
    if (!this.#cycle) {
      const { from, candidates } = this.#completion();
      if (!candidates.length) return;
      const shared = sharedStart(candidates);
      if (candidates.length > 1) this.#cycle = { candidates, index: -1, from };
      if (candidates.length === 1 || shared.length > editor.cursor - from) {
        editor.replace(from, editor.cursor, shared);
        return;
      }
    }
    const cycle = this.#cycle;
    if (!cycle) return;
    const { length } = cycle.candidates;
    cycle.index = (Math.max(cycle.index, step < 0 ? 0 : -1) + step + length) % length;
    editor.replace(cycle.from, editor.cursor, cycle.candidates[cycle.index]?.typed ?? "");
  }

  /** What may come next, or how the command that is being typed is used. */
  hints(width: number, height: number): Row[] {
    const { text } = this.editor;
    if (this.#cycle) return listing(this.#cycle.candidates, this.#cycle.index, width, height);
    if (!isCommand(text) || text.length > MAX_HINTED) return [];
    const { naming, candidates, command } = this.#completion(false);
    if (naming) return listing(candidates, -1, width, height);
    if (!command) return [];
    return [
      [
        [` ${usageOf(command)}  `, STYLE.accent],
        [summaryOf(command) ?? "", STYLE.dim],
      ],
    ];
  }

  #completion(lookUp = true): Completion {
    return complete(this.editor.text.slice(0, this.editor.cursor), this.known(), lookUp);
  }
}

/** One to a row with what it is about, if that fits; else in columns. The `chosen` one is always in sight. */
function listing(candidates: Candidate[], chosen: number, width: number, height: number): Row[] {
  const labels = candidates.map(({ word }) => cut(word.replace(/^.*[/\\](?=.)/, ""), width - 3));
  const cell = labels.reduce((most, label) => Math.max(most, widthOf(label)), 0) + 2;
  const detailed = candidates.length <= height && candidates.some(({ about }) => about);
  const perRow = detailed ? 1 : Math.max(1, Math.floor((width - 1) / cell));
  const top = Math.max(0, Math.floor(chosen / perRow) - height + 1);
  const rows: Row[] = [];
  for (let first = top * perRow; first < labels.length && rows.length < height; first += perRow) {
    const cells = labels
      .slice(first, first + perRow)
      .flatMap(
        (label, i): Row => [
          [label, first + i === chosen ? STYLE.chosen : STYLE.accent],
          [" ".repeat(cell - widthOf(label))],
        ],
      );
    rows.push(clip([[" "], ...cells, [(detailed && candidates[first]?.about) || "", STYLE.dim]], width));
  }
  return rows;
}
