// docs/cli.md names all that the program has, and nothing else.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { buildProgram } from "#dist/cli/program.js";
import { descriptions } from "#dist/src/api/table.js";
import { testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

const read = (name) => readFileSync(new URL(`../../docs/${name}`, import.meta.url), "utf8");
const page = read("cli.md");

/** What is in code in the first column of the table with this heading, up to any argument. */
function listed(heading) {
  const [, , ...rows] = page
    .slice(page.indexOf(`\n| ${heading} |`) + 1)
    .split("\n\n", 1)[0]
    .split("\n");
  const cells = rows.map((row) => row.split(" | ", 1)[0]).join();
  return [...cells.matchAll(/`([^`]+)`/g)].map(([, code]) => code.split(/ [^a-z]/, 1)[0]).sort();
}

const runnable = (command, above = []) =>
  command.commands.flatMap((child) => {
    const words = [...above, child.name()];
    return [...(child._actionHandler && !child._hidden ? [words.join(" ")] : []), ...runnable(child, words)];
  });

test("commands and global options", () => {
  const program = buildProgram();
  assert.deepEqual(listed("Command"), runnable(program).sort());
  assert.deepEqual(listed("Option"), [...program.options.map(({ long }) => long), "--help"].sort());
});

test("event types", () => {
  assert.deepEqual(listed("`type`"), Object.keys(descriptions).sort());
});

test("settings", async (t) => {
  const user = await testClient(t, await testRelay(t), "alice");
  assert.deepEqual(listed("Setting"), (await user.config.list()).map(({ key }) => key).sort());
});

test("links lead to headings", () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-");
  for (const [link, name, anchor] of page.matchAll(/\]\(([\w.-]*)(?:#([\w-]+))?\)/g)) {
    const anchors = [...read(name || "cli.md").matchAll(/^#+ (.*)/gm)].map(([, heading]) => anchorOf(heading));
    assert.ok(!anchor || anchors.includes(anchor), link);
  }
});
