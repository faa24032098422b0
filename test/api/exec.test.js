import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { splitCommand } from "#dist/cli/daemon/exec.js";
import { parseLoopback } from "#dist/src/api/rpc/web-socket-server.js";
import { eventually, tempDir } from "../support/basics.js";
import { pair, startDaemon } from "./callers.js";

// It notes each event, fails the first time on "fail", and hangs the first time on "hang".
const PROGRAM = `#!/bin/sh
read -r event
printf '%s\\n' "$event" >> seen
echo chatter
case $event in
  *'"fail"'*) [ -e failed ] || { : > failed; exit 7; } ;;
  *'"hang"'*) [ -e hung ] || { echo $$ > hung; exec sleep 600; } ;;
esac`;

test("--exec gives a program each event until it succeeds, across a kill", async (t) => {
  const { alice, bob, cli } = await pair(t);
  await alice.stop();
  const cwd = tempDir();
  const program = join(cwd, "my bot.sh");
  writeFileSync(program, PROGRAM, { mode: 0o755 });
  const read = (name) => (existsSync(join(cwd, name)) ? readFileSync(join(cwd, name), "utf8") : "");
  const hostile = "$(touch pwned) `touch pwned`; touch pwned\n'\"";
  for (const text of [hostile, "fail", "hang", "last"]) await bob.send({ to: "alice", text });

  const start = () => startDaemon(t, cli, ["--exec", program, "--type", "pm"], { cwd });
  const first = await start();
  const hung = Number(await eventually(() => read("hung")));
  assert.equal((await cli.json(["send", "bob", "not held up"]))[0].state, "relayed");
  const killed = first.kill();
  process.kill(hung);
  await killed;
  assert.match(first.stderr, /exited with 7 on event \d+/);
  assert.equal(first.rows().length, 1);

  const second = await start();
  await eventually(() => read("seen").includes('"last"'));
  const texts = read("seen").trim().split("\n");
  assert.deepEqual(
    texts.map((line) => JSON.parse(line).text),
    [hostile, "fail", "fail", "hang", "hang", "last"],
  );
  assert.ok(!existsSync(join(cwd, "pwned")));
  assert.equal((await second.kill("SIGTERM")).status, 0);
});

test("--exec stops a run that outlasts --timeout or the daemon, and refuses a program that is missing", async (t) => {
  const { cli } = await pair(t);
  const daemon = await startDaemon(t, cli, ["--exec", "sleep 600", "--timeout", "0.05"]);
  await eventually(() => /sleep timed out after 0.05 s on event 1/.test(daemon.stderr));
  // Its output is closed only once no program is left to hold it.
  assert.equal((await daemon.kill("SIGINT")).status, 0);
  const { status, stdout, stderr } = await cli.run(["daemon", "--exec", "./no-such-program"]);
  assert.deepEqual([status, stdout], [2, ""]);
  assert.match(stderr, /^waypost: cannot run \.\/no-such-program;.*\n$/);
});

test("a command is split without a shell", () => {
  assert.deepEqual(splitCommand(` sh  -c 'cat >> "$1"' a" b"c '' C:\\x`), [
    "sh",
    "-c",
    'cat >> "$1"',
    "a bc",
    "",
    "C:\\x",
  ]);
  for (const line of ["", "cat > log", "a | b", "echo $HOME", "it's"])
    assert.throws(() => splitCommand(line), { code: "usage" });
});

test("--ws takes only loopback", () => {
  assert.deepEqual(parseLoopback("7450"), { host: "127.0.0.1", port: 7450 });
  assert.deepEqual(parseLoopback("[::1]:0"), { host: "::1", port: 0 });
  for (const text of ["0.0.0.0:1", "[::]:1", "127.example.org:1", "65536", "", "localhost"])
    assert.throws(() => parseLoopback(text), { code: "usage" });
});
