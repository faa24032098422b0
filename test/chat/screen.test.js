// The whole screen against real clients, without a terminal.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually, tempDir } from "../support/basics.js";
import { testClient, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import "../support/quick-scrypt.cjs";
import { testScreen } from "./support.js";

const paste = (text) => `\x1b[200~${text}\x1b[201~`;

/** Alice's screen goes through her running client, as it would through a daemon. */
async function setUp(t, ...others) {
  const relay = await testRelay(t);
  const users = await testClients(t, relay, ["alice", ...others]);
  return [await testScreen(t, users[0].profile), relay, ...users];
}

test("a message is marked queued, at the relay and confirmed, also after the profile's owner has left", async (t) => {
  const [screen, relay, alice, bob] = await setUp(t, "bob");
  await screen.sees(/Welcome, alice[\s\S]*● connected/);
  await Promise.all([alice.stop(), bob.stop()]);
  await relay.stop();
  await screen.sees(/○ offline · cannot reach/);
  screen.type("/open b\rone\rtwo\r");
  await screen.sees(/alice {2}one +queued ○\n.*alice {2}two +queued ○\n.*2 queued/);
  await relay.start();
  screen.type("three\r");
  await screen.sees(/two +at the relay ✓/);
  await bob.start();
  await bob.settle();
  await screen.sees(/one +✓✓\n.*two +✓✓\n.*three +✓✓/);
  assert.deepEqual(
    bob.all("pm").map(({ text }) => text),
    ["one", "two", "three"],
  );
});

test("unread counts, drafts, pastes, and a peer's text at any size", async (t) => {
  const [screen, , alice, bob, carol] = await setUp(t, "bob", "carol");
  await bob.send({ to: "alice", text: "\x1b[2J\u202e日本語 👨‍👩‍👧 ".repeat(9) });
  await bob.send({ to: "alice", text: "long\n".repeat(200) });
  await carol.send({ to: "alice", text: "from carol" });
  await screen.sees(/carol +1 │.*\n +bob +2 │[\s\S]*3 unread/);
  assert.ok(screen.rings);

  screen.type("nobody reads this\r");
  await screen.sees(/no one here[\s\S]*› nobody reads this$/);
  screen.key("ctrl-g");
  await screen.sees(/─ new ─.*\n.*carol {2}from carol\n.*2 unread.*\ncarol ›$/);
  assert.equal((await alice.event.next({ cursor: "chat" }))[0].from, bob.id);

  screen.type(paste("two\r\n\tlines\r\n/quit"));
  await screen.sees(/3 lines, Enter sends/);
  screen.key("ctrl-g");
  const [, seq] = await screen.sees(/\/view (\d+) shows it whole.*\n.*\/help.*\nbob ›$/);
  await eventually(async () => !(await alice.event.next({ cursor: "chat" })).length);
  screen.key("home");
  await screen.sees(/\\u001b\[2J\\u202e日本語/);
  for (const width of [1, 2, 9, 25, 39, 59, 60, 200]) {
    for (const height of [1, 2, 3, 6, 12, 60]) {
      screen.size = { width, height };
      screen.type(height % 2 ? "/" : "\x15");
      await screen.drawn();
    }
  }
  screen.size = { width: 80, height: 24 };
  screen.type(`/view ${seq}\r`);
  await screen.sees(/From bob.*↓ more\nlong\n/);

  screen.type("/open carol\r\r");
  assert.equal((await carol.next("pm")).text, "two\n\tlines\n/quit");
});

test("scrollback loads as it goes, in both directions, and a search leads into it", async (t) => {
  const [screen, , { core }, bob] = await setUp(t, "bob");
  const receive = (text) => core.events.append("pm", { text }, { from: bob.id });
  core.db.transaction(() => Array.from({ length: 1300 }, (_, i) => receive(`note ${i + 1}.`)));
  screen.size = { width: 80, height: 45 };
  await screen.sees(/999\+/);
  screen.type("/open bob\r");
  await screen.sees(/note 1300\./);
  async function scroll(key, until) {
    const seen = new Set();
    for (let text = await screen.drawn(); ; text = await screen.drawn()) {
      for (const [, number] of text.matchAll(/note (\d+)\./g)) seen.add(number);
      if (text.includes(until)) return seen.size;
      screen.key(key);
    }
  }
  assert.equal(await scroll("pageup", "starts here"), 1300);
  receive("the newest");
  await screen.sees(/↓ 1 new[\s\S]*note 1\./);
  assert.equal(await scroll("pagedown", "the newest"), 1300);

  screen.type("/search note 777\r");
  await screen.sees(/1 result for note 777/);
  screen.type("\r");
  await screen.sees(/note 776\.\n.*note 777\.\n.*note 778\./);
  screen.key("escape");
  await screen.sees(/1 result/);
});

test("groups, files and posts", async (t) => {
  const [screen, , alice, bob] = await setUp(t, "bob");
  await bob.group.new({ name: "garden" });
  await bob.group.invite({ group: "garden", who: "alice" });
  await screen.sees(/#garden +1/);
  screen.type("/open #garden\r/group join\r");
  await screen.sees(/#garden {2}2 members/);
  screen.type("/me digs\r");
  assert.equal((await bob.next("group-message")).action, true);
  screen.type("/group part\r");
  await screen.sees(/\/group part garden: are you sure/);
  screen.type("n\r");
  await screen.sees(/2 members[\s\S]*nothing was done/);

  const file = join(tempDir(), "seed list.txt");
  writeFileSync(file, "beans");
  screen.type(`/open bob\r/file send ${file.slice(0, -9)}\t\r`);
  assert.equal((await bob.next("file")).name, "seed list.txt");
  const transfer = { transfer: 9, direction: "in", state: "receiving", name: "a\x1b.jpg", bytes: 42, size: 100 };
  alice.core.notices.post("transfer", transfer, "9");
  await screen.sees(/alice sent seed list\.txt[\s\S]*↓ a\\u001b\.jpg 42%/);

  await bob.post.subscribe({ who: "alice" });
  await eventually(async () => (await alice.post.subscriptions()).length);
  screen.type(`/open feed\r${paste("# Harvest\n\nBeans did well.")}\r`);
  await screen.sees(/Publish "# Harvest"/);
  screen.type("y\r");
  await bob.post.comment({ post: (await bob.next("post")).post, text: "And the peas?" });
  await screen.sees(/Harvest +1 new\n.*Feed +1 .*1 comment/);
  screen.type("\r");
  await screen.sees(/Beans did well[\s\S]*1 bob .* new\n.*And the peas/);
  screen.type("/reply 1 Eaten\r");
  await screen.sees(/Feed +│[\s\S]*│ │ 2 alice.*\n.*Eaten/);
  assert.ok((await bob.next("comment", ({ text }) => text === "Eaten")).parent);
});

test("passphrases are asked for unseen, and an invite may be pasted", async (t) => {
  const [screen, relay] = await setUp(t);
  const file = join(tempDir(), "alice.backup");
  screen.type(`/backup ${file}\r`);
  await screen.sees(/Passphrase for the backup/);
  screen.type("secret");
  await screen.sees(/› \*{6}$/);
  screen.type("\r");
  await screen.sees(/The same again/);
  screen.type("secrte\r");
  await screen.sees(/those two differ/);
  assert.ok(!existsSync(file));
  screen.key("up");
  await screen.sees(/› \/backup/);
  screen.key("ctrl-c");

  const dave = await testClient(t, relay, "dave");
  screen.type(`/accept ${paste((await dave.invite()).text)}\r`);
  await screen.sees(/› dave[\s\S]*is now a contact/);
});
