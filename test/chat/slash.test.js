import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { commandOf, conversationNamed, messageIn } from "#dist/cli/chat/execute.js";
import { helpOn } from "#dist/cli/chat/help.js";
import { Prompt } from "#dist/cli/chat/prompt.js";
import { parseSlash, withSlashes } from "#dist/cli/chat/slash.js";
import { checkParams } from "#dist/src/api/params.js";
import { operations } from "#dist/src/api/table.js";
import { tempDir } from "../support/basics.js";

const bob = { id: "b0b1", kind: "contact", name: "bob" };
const team = { id: "7ea3", kind: "group", name: "team" };
const post = { id: "9057", kind: "post", name: "Harvest" };
const conversations = [
  bob,
  team,
  { id: "b111", kind: "contact", name: "Bo Peep" },
  { ...bob, id: "ca", name: "carol" },
];
const parse = (line, here) => parseSlash(line, { here, conversations });
const valuesOf = (line, here) => parse(line, here).values;

const folder = tempDir();
mkdirSync(join(folder, "my photos"));
for (const name of ["notes.txt", "notebook.pdf", ".hidden", "my photos/hive.jpg"])
  writeFileSync(join(folder, name), "");

test("every subcommand of the table is a slash command, and /help shows examples that work", () => {
  for (const [name, operation] of Object.entries(operations)) {
    const typed = name.replace(".", " ");
    if (!operation.examples.length) {
      assert.throws(() => parse(`/${typed}`), { code: "usage" }, name);
      continue;
    }
    const examples = helpOn(typed, true).filter((line) => line.startsWith?.("  /"));
    assert.ok(examples.length, name);
    for (const example of examples) {
      const command = parse(example.trim());
      assert.equal(command.name, example.includes("--estimate") ? "file.estimate" : name, example);
      checkParams(operation, command.values);
    }
  }
});

test("a text is taken as it was typed, with options around it", () => {
  assert.deepEqual(valuesOf(`/send bob it's  "fine" --not-a-flag\nC:\\.x`), {
    to: "bob",
    text: `it's  "fine" --not-a-flag\nC:\\.x`,
  });
  assert.deepEqual(valuesOf(`/msg "Bo Peep" "--me" --me`), { to: "Bo Peep", text: "--me", me: true });
  assert.deepEqual(valuesOf("/send bob -- --me"), { to: "bob", text: "--me" });
  assert.deepEqual(valuesOf('/search "at noon" --with=#team --limit 5'), {
    query: '"at noon"',
    with: "7ea3",
    limit: 5,
  });
  assert.deepEqual(valuesOf('/me set --away ""'), { away: "" });
  assert.deepEqual(valuesOf("/me set the table"), { text: "set the table" });
  assert.deepEqual(valuesOf('/page submit bob --field name="A B" --field n=2').field, ["name=A B", "n=2"]);
  assert.deepEqual(valuesOf("/file send bob ~/a\\ b.txt").paths, [join(homedir(), "a b.txt")]);
  assert.equal(parse("/tip bob 5 --timeout 9").timeout, 9);
});

test("the open conversation stands in for a missing argument, and never for a misspelt one", () => {
  const file = join(folder, "notes.txt");
  assert.deepEqual(valuesOf(`/file send ${file} ${file}`, bob), { to: "b0b1", paths: [file, file] });
  assert.deepEqual(valuesOf(`/file send carl ${file}`, bob), { to: "carl", paths: [file] });
  assert.deepEqual(valuesOf("/group kick bob", team), { group: "7ea3", who: "bob" });
  assert.deepEqual(valuesOf("/group kill tema", team), { group: "tema" });
  assert.deepEqual(valuesOf("/send carl my secret", bob), { to: "carl", text: "my secret" });
  assert.deepEqual(valuesOf("/history", team), { with: "7ea3" });
  assert.deepEqual(valuesOf("/post heart", post), { post: "9057" });
  assert.deepEqual(valuesOf("/embed save .", bob), { to: ".", with: "b0b1" });
  for (const line of ["/send carl", "/tip carol", "/group show"]) assert.throws(() => parse(line, bob), /missing/);
});

test("a mistake gets one line that says what to type", () => {
  const errors = {
    "/invit": /did you mean \/invite\?/,
    "/join": /did you mean \/group join\?/,
    "/group nwe x": /did you mean \/group new\?/,
    "/file": /needs one of: send, share/,
    "/usr/bin/env": /type it twice/,
    "/restore x": /from the shell/,
    "/contacts --al": /did you mean --all\?/,
    "/history bob --limit": /needs a value/,
    "/group new two words": /quotes/,
    "/wallet connect": /needs --host/,
    "/constructor": /no command/,
  };
  for (const [line, message] of Object.entries(errors)) assert.throws(() => parse(line), { code: "usage", message });
});

test("what is no command is a message, and hints name slash commands", () => {
  assert.equal(commandOf("//etc/hosts", { conversations }), undefined);
  assert.equal(commandOf("brpik1abc", { conversations, here: { kind: "general" } }).name, "accept");
  assert.equal(commandOf("brpik1abc", { conversations, here: bob }), undefined);
  assert.equal(messageIn("//etc/hosts \n"), "/etc/hosts");
  assert.equal(withSlashes("see: waypost group list, or waypost daemon"), "see: /group list, or waypost daemon");
  assert.equal(conversationNamed("#te", conversations), team);
  assert.throws(() => conversationNamed("bo", conversations), { code: "ambiguous" });
  assert.throws(() => conversationNamed("car", conversations, false), { code: "not-found" });
});

/** The line after each press of Tab. */
function tabbed(line, presses = 1, here = undefined) {
  const prompt = new Prompt(() => ({ here, conversations, settings: ["proxy", "relay"] }));
  prompt.editor.set(line);
  return Array.from({ length: presses }, () => prompt.tab(1) ?? prompt.editor.text).join("|");
}

test("Tab completes commands, options, names, settings and paths", () => {
  assert.equal(tabbed("/gr"), "/group ");
  assert.equal(tabbed("/group k", 4), "/group ki|/group kick |/group kill |/group kick ");
  assert.equal(tabbed("/send bob hi --a"), "/send bob hi --attach ");
  assert.equal(tabbed("/send b", 2), '/send bob |/send "Bo Peep" ');
  assert.equal(tabbed('/send "Bo P'), '/send "Bo Peep" ');
  assert.equal(tabbed("/search x --with t"), "/search x --with team ");
  assert.equal(tabbed("/group kick c", 1, team), "/group kick carol ");
  assert.equal(tabbed("/config get p"), "/config get proxy ");
  assert.equal(tabbed("ca"), "carol: ");
  assert.equal(tabbed("ask @CA"), "ask @carol ");
  assert.equal(tabbed(`/post new ${folder}/n`), `/post new ${folder}/note`);
  assert.equal(tabbed(`/file send ${folder}/m`, 2, bob).split("|")[1], `/file send "${folder}/my photos/hive.jpg" `);
  assert.equal(tabbed("/post new /no/such/f"), "/post new /no/such/f");
});
