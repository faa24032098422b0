// The real program in a real terminal.
import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { startDaemon } from "../api/callers.js";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClient, testClients } from "../support/clients.js";
import { testRelay, WAYPOST } from "../support/relay.js";
import { showing } from "./support.js";

const needsTmux = { skip: spawnSync("tmux", ["-V"]).status !== 0 && "tmux is not installed" };

/** A shell at 80×24, on a tmux server of its own. `chat` runs the program, which writes its process ID to a file. */
async function terminal(t, profile) {
  const folder = tempDir();
  const tmux = async (...args) =>
    (await promisify(execFile)("tmux", ["-u", "-S", join(folder, "tmux"), "-f", "/dev/null", ...args])).stdout;
  const read = () => tmux("capture-pane", "-pJ");
  const script = `echo $$ >pid; exec "${process.execPath}" $PRELOAD "${WAYPOST}" --profile "${profile}" chat "$@"`;
  writeFileSync(join(folder, "chat"), script);
  await tmux("new-session", "-d", "-x", "80", "-y", "24", "-c", folder, "PS1='$ ' ENV= exec sh -i");
  t.after(() => tmux("kill-server"));
  const shell = {
    folder,
    tmux,
    sees: (pattern) => showing(read, pattern),
    enter: (line) => tmux("send-keys", "-l", `${line}\r`),
    pid: () => Number(readFileSync(join(folder, "pid"), "utf8")),
    /** Waits for the shell, and checks the terminal's modes against those of the start. */
    async isRestored() {
      const modes = "#{alternate_on}#{mouse_any_flag}#{cursor_flag}#{wrap_flag}";
      await eventually(async () => (await tmux("display", "-p", modes)) === "0011\n");
      await shell.sees(/\$ *\n*$/);
      await shell.enter('clear; [ "$(stty -g)" = "$MODES" ] && echo "same" modes');
      await shell.sees(/same modes/);
    },
  };
  await shell.enter("MODES=$(stty -g)");
  return shell;
}

test("it opens on a guest whose answer to an invite is still at the relay", needsTmux, async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  const { text } = await alice.invite();
  await alice.stop();
  await bob.accept({ text });
  const shell = await terminal(t, alice.profile);
  await shell.enter("sh chat bob");
  await shell.sees(/^bob ›/m);
  await shell.enter("/quit");
  await shell.isRestored();
});

test("a new user comes with an invite, chats, resizes and leaves", needsTmux, async (t) => {
  const alice = await testClient(t, await testRelay(t), "alice");
  const shell = await terminal(t, join(tempDir(), "new"));
  await alice.invite({ file: join(shell.folder, "my invite") });
  await shell.enter("sh chat");
  for (const [question, answer] of [
    [/Your nick/, "bob"],
    [/Invite or relay address/, "mistyped"],
    [/no file, invite key or HOST:PORT.*\nInvite or/, "my invite"],
    [/Passphrase to encrypt/, ""],
    [/alice \(\w+\) is now a contact/, "hello 日本語 🎉"],
  ]) {
    await shell.sees(question);
    await shell.enter(answer);
  }
  assert.equal((await alice.next("pm")).text, "hello 日本語 🎉");

  await shell.tmux("set-buffer", "two\nlines", ";", "paste-buffer", "-p", ";", "send-keys", "Enter");
  assert.equal((await alice.next("pm")).text, "two\nlines");
  await shell.tmux("resize-window", "-x", "44", "-y", "10");
  await shell.sees(/^\d\d:\d\d +bob {2}hello 日本語 🎉/m);
  await shell.tmux("resize-window", "-x", "80", "-y", "24");
  await shell.sees(/│ \d\d:\d\d +bob {2}hello/);

  // The address is wider than the screen, and is copied in one piece.
  await shell.enter("/invite");
  await shell.sees(/^brpik1\w{58} *$[\s\S]*^waypost:\/\/[\d.:]+\/[0-9a-f]{64} *$/m);
  await shell.enter("/quit");
  await shell.isRestored();
});

test(
  "the terminal is given back on Ctrl-Z, a signal and a crash, and under a suspended owner",
  needsTmux,
  async (t) => {
    const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
    await alice.stop();
    const shell = await terminal(t, alice.profile);
    await shell.enter("NO_COLOR=1 sh chat bob");
    await shell.sees(/● connected/);
    assert.doesNotMatch(await shell.tmux("capture-pane", "-pe"), /[[;](3[0-8]|9\d)[;m]/);
    await shell.tmux("send-keys", "draft", "C-z");
    await shell.isRestored();
    // The stopped process has let go of the profile.
    await cliUser(alice.profile).json(["send", "bob", "from the shell"]);
    await bob.next("pm");
    await shell.enter("fg");
    await shell.sees(/from the shell[\s\S]*bob › draft/);
    process.kill(shell.pid(), "SIGTERM");
    await shell.isRestored();

    writeFileSync(join(shell.folder, "bug.cjs"), 'process.on("SIGURG", () => { throw new Error("a bug"); });');
    await shell.enter('PRELOAD="-r ./bug.cjs" sh chat; echo "status $?"');
    await shell.sees(/bob ›/);
    process.kill(shell.pid(), "SIGURG");
    await shell.sees(/waypost: a bug *\nstatus 1/);
    await shell.isRestored();

    const owner = await startDaemon(t, cliUser(alice.profile));
    await shell.enter('sh chat; echo "status $?"');
    await shell.sees(/bob ›/);
    owner.child.kill("SIGSTOP");
    process.kill(shell.pid(), "SIGINT");
    await shell.sees(/status 0/);
  },
);
