import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { pair, visitor } from "../api/callers.js";
import { tempDir } from "../support/basics.js";
import { startCli } from "../support/cli.js";
import { WAYPOST } from "../support/relay.js";

test("texts that start with a dash are sent, mistyped options are not, and --lines needs no -", async (t) => {
  const { alice, bob, cli } = await pair(t);
  const cases = [
    [["- milk"], "- milk"],
    [["-Very", "-_-"], undefined],
    [["-Very well"], "-Very well"],
    [["--", "--me"], "--me"],
    [["hello", "--line"], undefined],
    [["--lines"], "piped"],
  ];
  for (const [words, text] of cases) {
    const { status, stderr } = await cli.run(["send", "bob", ...words], { input: "piped\n" });
    assert.equal(status, text ? 0 : 2, stderr);
    if (text) assert.equal((await bob.next("pm")).text, text);
    else assert.match(stderr, /^waypost: unknown option .*put -- before .*see: waypost send --help\n$/);
  }
  await assert.rejects(alice.page.get({ who: "bob", output: "-" }), { code: "usage", message: /name a file/ });
});

test("--lines reports a failure without waiting for the next line", { timeout: 60_000 }, async (t) => {
  const { cli } = await pair(t);
  const sender = cli.start(["send", "nobody", "--lines"], { keepInput: true });
  t.after(() => sender.kill());
  sender.child.stdin.write("one\n");
  const { status, stderr } = await sender.done;
  assert.equal(status, 1);
  assert.match(stderr, /^waypost: .*no contact "nobody".*\n$/);
});

test("an empty --for makes no ban without an end", async () => {
  const { status, stderr } = await startCli(["relay", "ban", "203.0.113.7", "--root", tempDir(), "--for", ""]).done;
  assert.equal(status, 2);
  assert.match(stderr, /--for must be a time/);
});

test("an empty option, as from a script's unset variable, does not stand for the default", async () => {
  const env = { HOME: tempDir(), XDG_DATA_HOME: "", WAYPOST_PROFILE: "" };
  const cases = [
    [["--profile", "", "whoami"], 2, /^waypost: --profile is empty/],
    [["relay", "stats", "--root", ""], 2, /^waypost: --root is empty/],
    [["whoami"], 1, /there is no profile in .*profile; make one/],
  ];
  for (const [words, expected, message] of cases) {
    const { status, stderr } = await startCli(words, { env }).done;
    assert.match(stderr, message);
    assert.equal(status, expected);
  }
});

test("output to a reader that has gone changes no exit status", async () => {
  const statuses = [["--help"], ["contact"], ["--profile", tempDir(), "whoami"], ["sned"]].map(async (words) => {
    const { child, done } = startCli(words);
    child.stdout.destroy();
    child.stderr.destroy();
    return (await done).status;
  });
  assert.deepEqual(await Promise.all(statuses), [0, 2, 1, 2]);
});

test("a daemon outlives the removal of its program, as in an upgrade", async (t) => {
  const { alice } = await pair(t);
  await alice.stop();
  const [root, copy] = [join(dirname(WAYPOST), "../.."), tempDir()];
  for (const name of ["dist/bin", "package.json"]) cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, "node_modules"), join(copy, "node_modules"));
  const daemon = spawn(process.execPath, [join(copy, "dist/bin/waypost.cjs"), "--profile", alice.profile, "daemon"]);
  t.after(() => daemon.kill("SIGKILL"));
  await once(daemon.stdout, "data");
  rmSync(join(copy, "dist"), { recursive: true });
  // The daemon loads the doctor only now.
  const findings = await (await visitor(t, alice.profile)).doctor();
  assert.equal(findings.find(({ check }) => check === "relay").status, "ok");
});

test("the program runs where V8 refuses its bytecode", () => {
  assert.match(execFileSync(process.execPath, ["--no-opt", WAYPOST, "--version"], { encoding: "utf8" }), /^\d+\.\d+/);
});
