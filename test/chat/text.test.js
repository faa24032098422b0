import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import stringWidth from "string-width";
import { clusters, cut, splitLine, wrap } from "#dist/cli/chat/cells.js";
import { Editor } from "#dist/cli/chat/editor.js";
import { KeyDecoder } from "#dist/cli/chat/keys.js";
import { block, Pane } from "#dist/cli/chat/pane.js";
import { Painter } from "#dist/cli/chat/terminal.js";

const FAMILY = "👨‍👩‍👧";
const SEEDED = { seed: 7, numRuns: 200 };
const pieces = fc.constantFrom("a", "word", " ", "  ", "日本", FAMILY, "e\u0301", "🇩🇪", "\t", "\x1b[2J", "\u202e", "❤️");
const lines = fc.array(pieces, { maxLength: 120 }).map((parts) => parts.join(""));

test("text wraps between words, and anywhere in wide scripts", () => {
  assert.deepEqual(wrap("the quick brown fox\n\njumps", 10), ["the quick", "brown fox", "", "jumps"]);
  assert.deepEqual(wrap("a 日本語のテキスト", 7), ["a 日本", "語のテ", "キスト"]);
  assert.deepEqual(wrap("go abcdefghijkl", 5), ["go", "abcde", "fghij", "kl"]);
  assert.equal(cut(`ab${FAMILY}cd`, 5), `ab${FAMILY}…`);
  assert.equal(cut(`ab${FAMILY}cd`, 4), "ab…");
});

test("rows lose nothing, fit their width and hold no control character", () => {
  fc.assert(
    fc.property(lines, fc.integer({ min: 6, max: 40 }), (line, width) => {
      assert.equal(splitLine(line, width).join(""), line);
      for (const row of [...wrap(line, width), cut(line, width)]) {
        assert.ok(stringWidth(row) <= width, JSON.stringify(row));
        assert.doesNotMatch(row, /[\p{Cc}\u202e]/u);
      }
    }),
    SEEDED,
  );
});

test("a long text is split into the same clusters as a short one, and a pile of accents is cut", () => {
  const text = `x${`${FAMILY}é🇩🇪`.repeat(200)}`;
  assert.deepEqual(
    clusters(text),
    Array.from(new Intl.Segmenter().segment(text), ({ segment }) => segment),
  );
  assert.deepEqual(wrap(`z${"\u0301".repeat(100)}!`, 20), [`z${"\u0301".repeat(3)}!`]);
});

function edited(text, ...keys) {
  const editor = new Editor();
  editor.insert(text);
  for (const key of keys) assert.ok(editor.press(key), key);
  return `${editor.text.slice(0, editor.cursor)}|${editor.text.slice(editor.cursor)}`;
}

test("the editor moves and deletes by cluster, word and line", () => {
  assert.equal(edited(`a${FAMILY}b`, "left", "backspace"), "a|b");
  assert.equal(edited(`${FAMILY}b`, "home", "delete"), "|b");
  assert.equal(edited("one two  ", "ctrl-w"), "one |");
  assert.equal(edited("one two", "alt-b", "ctrl-k", "home", "ctrl-y"), "two|one ");
  assert.equal(edited("one two", "home", "ctrl-right"), "one| two");
  assert.equal(edited("one\r\ntwo", "ctrl-u"), "one\n|");
  assert.equal(edited("\nab", "up", "home"), "|\nab");
  assert.equal(edited("日本語\nabcd", "up"), "日本|語\nabcd");
  assert.equal(edited("a\x1b[31m\x07\tb", "alt-enter"), "a[31m\tb\n|");
});

test("Up and Down go through the history and back to the draft", () => {
  const editor = new Editor();
  for (const line of ["first", "second", "second", " "]) {
    editor.insert(line);
    editor.take();
  }
  editor.insert("draft");
  const seen = ["up", "up", "up", "down", "down", "down"].map((key) => editor.press(key) && editor.text);
  assert.deepEqual(seen, ["second", "first", "first", "second", "draft", "draft"]);
});

test("the editor shows the rows around its cursor, however long the text", () => {
  const editor = Object.assign(new Editor(), { width: 10 });
  editor.insert(`${"filler line\n".repeat(50_000)}日本 is the last`);
  assert.deepEqual(editor.layout(3), { rows: ["line", "日本 is ", "the last"], row: 2, column: 8 });
});

function decoded(chunks) {
  const inputs = [];
  let timer;
  const clock = {
    after(_, task) {
      timer = task;
      return () => {
        timer = undefined;
      };
    },
  };
  const decoder = new KeyDecoder(clock, (input) =>
    inputs.push(input.name ?? input.text ?? Object.values(input).join()),
  );
  for (const chunk of chunks) decoder.write(chunk);
  timer?.();
  return inputs;
}

test("keys, pastes and the mouse are decoded however the input is split", () => {
  const sent =
    "é😀\x1b[A\x1bOP\x1b[1;5D\x1b\r\r\n\x1b[200~/a\r\x1b[b\x03\x1b[201~\x1b[<0;3;5M\x1b[<0;3;5m\x1b[<64;1;1M\x17\x1b";
  const keys = ["é", "😀", "up", "f1", "ctrl-left", "alt-enter", "enter"];
  const expected = [...keys, "/a\r\x1b[b\x03", "click,4,2", "wheel,-1", "ctrl-w", "escape"];
  assert.deepEqual(decoded([sent]), expected);
  assert.deepEqual(decoded([...sent]), expected);
  assert.deepEqual(decoded(["\x1b/q"]), ["escape", "/", "q"]);
  assert.deepEqual(decoded(["\x1b[200~never ends"]), ["never ends"]);
});

test("a pane lays out only what is in sight, and keeps its place as blocks come", () => {
  const laidOut = new Set();
  const numbered = (from, to) =>
    Array.from({ length: to - from }, (_, i) =>
      block(from + i, () => laidOut.add(from + i) && [[[`${from + i}a`]], [[`${from + i}b`]]]),
    );
  const pane = Object.assign(new Pane(true), { height: 3, blocks: numbered(100, 10_000) });
  const sight = () => pane.view().map(({ row }) => row[0][0]);
  assert.deepEqual(sight(), ["9998b", "9999a", "9999b"]);
  assert.equal(laidOut.size, 2);
  pane.scroll(-4);
  pane.blocks = numbered(0, 10_005);
  assert.deepEqual(sight(), ["9996b", "9997a", "9997b"]);
  pane.scroll(100);
  pane.blocks = numbered(0, 10_006);
  assert.deepEqual(sight(), ["10004b", "10005a", "10005b"]);
});

test("only changed rows are drawn again, and without colours if none are wanted", () => {
  const frame = (...texts) => ({ rows: texts.map((text) => [[0, [[text, "1;31"]]]]), cursor: { row: 0, column: 0 } });
  const painter = new Painter(true);
  assert.ok(painter.paint(frame("one", "two")).includes("\x1b[1;31mone"));
  assert.equal(painter.paint(frame("one", "two")), "");
  assert.match(painter.paint(frame("one", "three")), /^(?!.*one).*three/);
  assert.ok(new Painter(false).paint(frame("one")).includes("\x1b[1mone"));
});
