import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { buildProgram } from "#dist/cli/program.js";
import { pair } from "../api/callers.js";
import { tempDir } from "../support/basics.js";
import { WAYPOST } from "../support/relay.js";
import { needs, outputOf, userEnvironment } from "./shell.js";

const visible = (command) => command.commands.filter((child) => child.name() !== "__complete");
const tree = (command) => [command, ...visible(command).flatMap(tree)];

function examplesOf(command) {
  let help = "";
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  return [...help.matchAll(/^ {2}waypost (.*)/gm)].map(([, example]) => example);
}

test("every command has a description, and examples that it accepts", async () => {
  for (const command of tree(buildProgram())) {
    const examples = examplesOf(command);
    assert.ok(command.description() && examples.length, `${command.name()} lacks a description or examples`);
    for (const example of examples) {
      const program = buildProgram();
      let reached;
      for (const one of tree(program)) if (one._actionHandler) one.action(() => (reached = one.name()));
      const words = example
        .split(/ [<>|] /)[0]
        .replace(/…\(.*\)/, "")
        .match(/"[^"]*"|'[^']*'|\S+/g);
      await program.parseAsync(
        words.map((word) => word.replace(/^["']|["']$/g, "")),
        { from: "user" },
      );
      assert.ok(reached, example);
    }
  }
});

test("what every command loads holds no client, relay or cryptography", () => {
  const spy = join(tempDir(), "spy.cjs");
  writeFileSync(
    spy,
    `const vm = require("node:vm");
    vm.Script = class extends vm.Script {
      constructor(source, options) {
        super(source, options);
        require("node:fs").appendFileSync(__filename + ".log", JSON.stringify([source, this.cachedDataRejected]) + "\\n");
      }
    };`,
  );
  execFileSync(process.execPath, ["--require", spy, WAYPOST, "--help"], { env: {} });
  const [main, ...loaded] = readFileSync(`${spy}.log`, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  assert.equal(loaded.length, 1);
  const [[code, bytecodeRejected]] = loaded;
  assert.deepEqual([main[1], bytecodeRejected], [false, false]);
  assert.match(code, /function buildProgram/);
  assert.doesNotMatch(
    code,
    /class (Core|Database|Handle)\b|(Core|Database|Handle) = class|sodium-native|"node:(crypto|net|tls)"/,
  );
});

test("completion", async (t) => {
  const { relay, alice } = await pair(t);
  const hostile = "b $(touch pwned)`x`;*";
  await alice.contact.rename({ who: "bob", name: hostile });
  await alice.group.new({ name: "bees" });
  await relay.stop();
  const options = { env: userEnvironment(alice.profile), cwd: tempDir() };
  writeFileSync(join(options.cwd, "friend.invite"), "");
  const linesOf = async (...command) => (await outputOf(t, command, options)).trim().split("\n");
  const wordsOf = async (...command) => (await linesOf(...command)).map((line) => line.split("\t")[0]).sort();

  await t.test("follows the tree of commands", async () => {
    const cases = [
      [["do"], "doctor"],
      [["--profile", "=", "send", "--json", "token", "re"], "revoke"],
      [["help", "doc"], "doctor"],
      [["send", "bob", "--li"], "--lines"],
      [["send", "bob", ""], ""],
      [["history", "b"], hostile, "bees"],
      [["group", "send", ""], "bees"],
      [["config", "get", "retentionu"], "retentionunread"],
      [["recv", "--type", "ga"], "gap"],
      [["relay", "--root", ""], ":files"],
      [["backup", "v"], "verify"],
      [["backup", "~/"], ":files"],
      [["--profile", "nowhere", "send", ""], ""],
    ];
    const results = await Promise.all(cases.map(([words]) => wordsOf("waypost", "__complete", "--", ...words)));
    assert.deepEqual(
      results,
      cases.map(([, ...expected]) => expected),
    );
  });

  await t.test("in bash", needs("bash"), async () => {
    const script = `source <(waypost completion bash); COMP_WORDS=(waypost send 'b\\ '); COMP_CWORD=2; _waypost
      eval "printf '%s\\n' $COMPREPLY"`;
    assert.deepEqual(await linesOf("bash", "-c", script), [hostile]);
  });

  await t.test("in zsh", needs("zsh"), async () => {
    const script = `compdef() { }; compset() { }; compadd() { print -rl -- $names }; source <(waypost completion zsh)
      words=(waypost send ''); CURRENT=3; _waypost`;
    assert.deepEqual(await linesOf("zsh", "-fc", script), [hostile]);
  });

  await t.test("in fish", needs("fish"), async () => {
    const script = `waypost completion fish | source; complete -C 'waypost send '; complete -C 'waypost accept fr'
      complete -C 'waypost recv --type=ga'`;
    assert.deepEqual(await wordsOf("fish", "--no-config", "-c", script), ["--type=gap", hostile, "friend.invite"]);
  });
  assert.ok(!existsSync(join(options.cwd, "pwned")));
});
