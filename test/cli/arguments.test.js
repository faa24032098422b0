import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, cpSync, existsSync, openSync, rmSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { numbered, pair, received, visitor } from "../api/callers.js";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser, startCli } from "../support/cli.js";
import { testRelay, WAYPOST } from "../support/relay.js";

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
    [["restore", ""], 2, /^waypost: the name of the file or folder is empty/],
    [["history", "bob", "--limit", ""], 2, /^waypost: --limit must be a whole number/],
    [["tip", "bob", ""], 2, /^waypost: <atoms> must be a whole number/],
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

test("a relay serves on when no one reads its greeting", async (t) => {
  const relay = startCli(["relay", "--root", tempDir(), "--listen", "127.0.0.1:0"]);
  t.after(() => relay.kill());
  relay.child.stdout.destroy();
  const [, listen] = await eventually(() => /"listen":"(.*?)"/.exec(relay.stderr));
  await cliUser().json(["init", "alice", "--relay", listen, "--trust"]);
  assert.equal((await relay.kill("SIGTERM")).status, 0);
});

test("a report that cannot be written neither cuts a send short nor hides that it was made", {
  skip: !existsSync("/dev/full"),
}, async (t) => {
  const { alice, bob, cli } = await pair(t);
  const texts = numbered(600);
  const sender = cli.start(["send", "bob", "--lines"], { input: texts.join("\n") });
  sender.child.stdout.destroy();
  assert.equal((await sender.done).status, 0);
  assert.equal((await alice.history({ with: "bob" })).length, texts.length);

  const full = openSync("/dev/full", "w");
  t.after(() => closeSync(full));
  for (const [words, message] of [
    [["send", "bob", "last"], /do not repeat it/],
    [["--help"], /standard output: no space left/],
  ]) {
    const args = [WAYPOST, "--profile", alice.profile, ...words];
    const child = spawn(process.execPath, args, { stdio: ["ignore", full, "pipe"] });
    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, "close")]);
    assert.match(stderr, message);
    assert.equal(status, 1);
  }
  assert.deepEqual(await received(bob, texts.length + 1), [...texts, "last"]);
});

test("an init that runs out of time says that it made no profile", async (t) => {
  const { address } = await testRelay(t);
  const { status, stderr } = await cliUser().run(["init", "alice", "--relay", address, "--timeout", "0"]);
  assert.match(stderr, /did not answer in time, and no profile was made/);
  assert.equal(status, 3);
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
