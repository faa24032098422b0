import { type Row, STYLE } from "./rows.js";

/** Something to show, which is laid out only once it comes into sight. */
export interface Block {
  /** Stays the same when the blocks are made anew, so that the reader's place does. */
  key: string | number;
  rows(width: number): Row[];
  /** Shown in the heading while this block is at the top. */
  caption?: string;
  /** Makes it one that can be chosen. */
  open?(): void;
}

export function block(key: Block["key"], layOut: Block["rows"], more: Pick<Block, "caption" | "open"> = {}): Block {
  let cached: { width: number; rows: Row[] } | undefined;
  const rows = (width: number) => {
    if (cached?.width !== width) cached = { width, rows: layOut(width) };
    return cached.rows;
  };
  return { key, rows, ...more };
}

type Position = [index: number, row: number];

/** A window on a list of blocks. Its work depends on its height, not on how many there are. */
export class Pane {
  blocks: Block[] = [];
  width = 80;
  height = 20;
  #top: { key: Block["key"]; position: Position } | undefined;
  #chosen: Block["key"] | undefined;

  /** One that `follows` rests at its end, and stays there as blocks are added. */
  constructor(private readonly follows: boolean) {}

  get atEnd(): boolean {
    const [[index, row], [endIndex, endRow]] = [this.#position, this.#end];
    return index === endIndex && row === endRow;
  }

  /** It will show the blocks that are added. */
  get following(): boolean {
    return this.follows && !this.#top;
  }

  /** How many blocks lie wholly above the window. */
  get above(): number {
    return this.#position[0];
  }

  /** The first that can be, until another is chosen. */
  get chosen(): Block | undefined {
    return this.blocks.find(({ key }) => key === this.#chosen) ?? this.blocks.find(({ open }) => open);
  }

  /** The rows in sight, each with its block. */
  view(): { row: Row; block: Block }[] {
    const { chosen } = this;
    const sight: { row: Row; block: Block }[] = [];
    for (let [index, skip] = this.#position; index < this.blocks.length && sight.length < this.height; index++) {
      const block = this.blocks[index] as Block;
      const mark: Row = block.open ? [block === chosen ? ["▌", STYLE.accent] : [" "], [" "]] : [];
      for (const row of this.#rows(index).slice(skip, skip + this.height - sight.length))
        sight.push({ row: block.open && row.length ? [...mark, ...row] : row, block });
      skip = 0;
    }
    return sight;
  }

  scroll(rows: number): void {
    this.#moveTo(this.#shifted(this.#position, rows));
    const sight = this.view().flatMap(({ block }) => (block.open ? [block] : []));
    if (!sight.includes(this.chosen as Block)) this.#chosen = sight.at(rows < 0 ? -1 : 0)?.key ?? this.#chosen;
  }

  toStart(): void {
    this.#moveTo([0, 0]);
    this.#chosen = undefined;
  }

  toEnd(): void {
    this.#moveTo(this.#end);
    this.#chosen = this.blocks.findLast(({ open }) => open)?.key;
  }

  /** Keeps the present rows in sight even if it follows. */
  hold(): void {
    const position = this.#position;
    const key = this.blocks[position[0]]?.key;
    if (key !== undefined) this.#top = { key, position };
  }

  /** Puts a block a third of the way down. */
  reveal(key: Block["key"]): void {
    const index = this.blocks.findIndex((one) => one.key === key);
    if (index >= 0) this.#moveTo(this.#shifted([index, 0], -Math.floor(this.height / 3)));
  }

  /** Chooses the next or the previous block, and scrolls no further than it takes to show it. */
  step(by: 1 | -1): void {
    const choices = this.blocks.filter(({ open }) => open);
    const next = choices[choices.indexOf(this.chosen as Block) + by];
    if (!next) return;
    this.#chosen = next.key;
    const index = this.blocks.indexOf(next);
    const lowest = this.#shifted([index + 1, 0], -this.height);
    const [top, row] = this.#position;
    if (index <= top || lowest[0] >= index) this.#moveTo([index, 0]);
    else if (lowest[0] > top || (lowest[0] === top && lowest[1] > row)) this.#moveTo(lowest);
  }

  #rows(index: number): Row[] {
    const block = this.blocks[index];
    return block?.rows(block.open ? this.width - 2 : this.width) ?? [];
  }

  get #end(): Position {
    return this.#shifted([this.blocks.length, 0], -this.height);
  }

  get #position(): Position {
    const top = this.#top;
    if (top && this.blocks[top.position[0]]?.key !== top.key)
      top.position[0] = this.blocks.findIndex(({ key }) => key === top.key);
    if (!top || top.position[0] < 0) return this.follows ? this.#end : [0, 0];
    const [index, row] = top.position;
    return this.#bounded([index, Math.max(0, Math.min(row, this.#rows(index).length - 1))]);
  }

  #bounded(position: Position): Position {
    const end = this.#end;
    return (position[0] - end[0] || position[1] - end[1]) >= 0 ? end : position;
  }

  #shifted([from, start]: Position, by: number): Position {
    let [index, row] = [from, start + by];
    while (row < 0 && index > 0) row += this.#rows(--index).length;
    while (index < this.blocks.length && row >= this.#rows(index).length) row -= this.#rows(index++).length;
    return [index, Math.max(0, row)];
  }

  #moveTo(wanted: Position): void {
    const position = this.#bounded(wanted);
    const key = this.blocks[position[0]]?.key;
    this.#top = key === undefined ? undefined : { key, position };
    if (this.follows && this.atEnd) this.#top = undefined;
  }
}
