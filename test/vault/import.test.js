// The fixture is two data folders that the reference's client wrote. Both were killed while their relay hung, so they
// hold blobs that it had encrypted and messages that it had not.
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { importBrclient, open } from "#dist/src/api/index.js";
import { openClient } from "#dist/src/client/client.js";
import { systemClock } from "#dist/src/common/clock.js";
import { tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { quiet, skippingClock, testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import "../support/quick-scrypt.cjs";
import { filesIn, readableIn } from "./disk.js";

const FIXTURE = join(import.meta.dirname, "..", "fixtures", "brclient");
const json = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const PIN = json(FIXTURE, "alice", "db", "knownservers.json")[0].inner_pub.identity;

// Invites expire and a long absence starts resets, so the clients live on the day of the recording.
const clock = skippingClock(systemClock);
clock.skip(Date.parse(json(FIXTURE, "alice", "db", "lastconndate.json")) + 60_000 - Date.now());

function folderOf(nick, config) {
  const folder = tempDir();
  cpSync(join(FIXTURE, nick), folder, { recursive: true });
  if (config) writeFileSync(join(folder, "brclient.conf"), config);
  return folder;
}

async function imported(t, relay, nick, from = join(FIXTURE, nick)) {
  const profile = tempDir();
  const summary = await importBrclient({ profile, from, relay: relay.address, clock });
  return Object.assign(await testClient(t, relay, nick, { profile, existing: true, clock }), { summary });
}

const texts = (user, type = "pm") => user.all(type).map(({ text }) => text);

test("imported clients carry on where the reference stopped", async (t) => {
  const relay = await testRelay(t);
  const before = filesIn(FIXTURE);
  const [alice, bob] = [await imported(t, relay, "alice"), await imported(t, relay, "bob")];
  assert.deepEqual(filesIn(FIXTURE), before);
  assert.deepEqual(alice.summary, {
    id: alice.id,
    nick: "alice",
    relay: relay.address,
    contacts: 2,
    groups: 2,
    exchanges: 2,
    queued: 14,
    warnings: ["the open invitation to the group later between you and bob must be made again"],
  });
  await quiet(alice, bob);
  assert.deepEqual(
    texts(bob),
    Array.from({ length: 11 }, (_, i) => `unsent ${i}`),
  );
  assert.deepEqual(texts(alice), ["from the reference 0", "from the reference 1"]);
  assert.deepEqual(texts(alice, "group-message"), ["held back"]);
  assert.deepEqual(texts(bob, "group-message"), ["unsent to the crew"]);

  for (const [from, to] of [
    [alice, bob],
    [bob, alice],
    [alice, bob],
  ]) {
    const text = `said at ${from.core.events.latest}`;
    await from.send({ to: to.nick, text });
    await to.next("pm", (event) => event.text === text);
    await from.group.send({ group: "own", text });
    await to.next("group-message", (event) => event.text === text);
    await from.post.new({ text });
    await to.next("post");
  }
  assert.deepEqual([alice.all("contact"), bob.all("contact"), alice.all("gap"), bob.all("gap")], [[], [], [], []]);
  await bob.contact.reset({ who: "alice" });
  await Promise.all([alice.next("contact"), bob.next("contact")]);

  const erin = await testClient(t, relay, "erin", { clock });
  await erin.accept({ file: join(FIXTURE, "open.invite"), wait: true });
  const states = alice.core.contacts.all().map(({ name, state }) => `${name.replace(/-.*/, "")} ${state}`);
  assert.deepEqual(states, ["blocked blocked", "bob active", "caz active", "dave pending", "erin active"]);
});

test("the relay, its pin and the proxy come from brclient's files, and the profile can be encrypted", async () => {
  const seeded =
    "\ufeff# server = no\r\nserver = seeder.invalid\r\nproxyaddr = 127.0.0.1:9\r\nproxyuser = a@b\r\nproxypass = c\r\n[log]\r\nserver = no\r\n";
  const profile = tempDir();
  const { relay } = await importBrclient({ profile, from: join(folderOf("alice", seeded), "db") });
  assert.equal(relay, `seeder://seeder.invalid:443/${PIN}`);
  const { core } = await openClient(profile);
  assert.equal(core.link.proxy(), "socks5://a%40b:c@127.0.0.1:9");
  await core.close();

  const elsewhere = tempDir();
  writeFileSync(
    join(elsewhere, "brclient.conf"),
    `root = ${folderOf("alice")}\nserver = 127.0.0.1:9 # ours\ndisableseeder = true; direct\n`,
  );
  const user = cliUser();
  const [summary] = await user.json(["import", elsewhere, "--passphrase-command", "echo words"]);
  assert.equal(summary.relay, `waypost://127.0.0.1:9/${PIN}`);
  assert.deepEqual(readableIn(user.profile, { text: "unsent to the crew", id: summary.id }), []);
  await assert.rejects(open({ profile: user.profile }), { code: "passphrase" });
});

test("a damaged ratchet is reset and a damaged record is named; the rest is imported", async (t) => {
  const relay = await testRelay(t);
  const from = folderOf("alice");
  const bob = await imported(t, relay, "bob");
  writeFileSync(join(from, "db", "inbound", bob.id, "ratchet.json"), '{"rootKey":"AA');
  const [group] = readdirSync(join(from, "db", "groupchat"));
  writeFileSync(join(from, "db", "groupchat", group), "");
  const alice = await imported(t, relay, "alice", from);
  assert.deepEqual([alice.summary.contacts, alice.summary.groups], [2, 1]);
  const [ratchet, reset, lostGroup] = texts(alice, "warning");
  assert.match(ratchet, /ratchet.json was left out/);
  assert.match(reset, /conversation with bob is being reset/);
  assert.match(lostGroup, new RegExp(`${group} was left out`));
  await bob.next("pm", ({ text }) => text === "unsent 10");
});

test("what cannot be imported gets a clear error and makes no profile", async () => {
  const edited = (name, contents) => {
    const from = folderOf("alice");
    writeFileSync(join(from, "db", name), contents);
    return from;
  };
  const lock = (program) => `PID=${process.pid}\nHost="${hostname()}"\nProcess=${JSON.stringify(program)}\n`;
  const relay = "127.0.0.1:9";
  const cases = [
    [{ from: tempDir(), relay }, "not-found", /is not a brclient's folder/],
    [{ from: join(FIXTURE, "open.invite"), relay }, "usage", /is a file/],
    [{ from: folderOf("alice") }, "usage", /add --relay HOST:PORT/],
    [{ from: edited("knownservers.json", "[]"), relay }, "usage", /has pinned no relay/],
    [{ from: edited("myserver/myserver.ini", "myidentity = e30="), relay }, "damaged", /myserver.ini is damaged/],
    [{ from: edited("db.lock", lock(process.argv0)), relay }, "exists", /brclient is running/],
    [{ from: edited("app.lock", lock(process.argv0)), relay }, "exists", /brclient is running/],
  ];
  const profile = join(tempDir(), "new");
  for (const [options, code, message] of cases)
    await assert.rejects(importBrclient({ profile, ...options }), { code, message });
  assert.equal(existsSync(profile), false);

  await importBrclient({ profile, relay, from: edited("db.lock", lock("brclient").replace(/\d+/, "2147483647")) });
  const before = filesIn(profile);
  await assert.rejects(importBrclient({ profile, relay, from: folderOf("bob") }), /already holds a profile/);
  assert.deepEqual(filesIn(profile), before);
});
