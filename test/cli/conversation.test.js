import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser, runCli } from "../support/cli.js";
import { meet, testClient, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";

const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");

function assertFails({ status, stdout, stderr }, expected, pattern) {
  assert.match(stderr, pattern);
  assert.deepEqual([status, stdout, stderr.split("\n").length], [expected, "", 2]);
}

test("two people who are never online together meet and talk", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = [cliUser(), cliUser(join(tempDir(), "not", "there", "yet"))];
  const file = join(tempDir(), "bob.invite");
  const [me] = await alice.json(["init", "alice", "--relay", relay.address]);
  assert.deepEqual([me.nick, me.relay], ["alice", relay.address]);
  assert.deepEqual(await alice.json(["invite", file]), [{ file }]);
  const [host] = await bob.json(["accept", file, "--nick", "bob"]);
  assert.deepEqual([host.id, host.nick], [me.id, "alice"]);

  const early = await bob.run(["--json", "send", "alice", "too", "early"]);
  assert.deepEqual([early.status, early.rows()[0].state], [3, "queued"]);
  // A command gives what is waiting only a short chance, in which a loaded machine may not finish the key exchange.
  const sent = await eventually(async () => {
    const run = await alice.run(["--json", "send", "bob", "-", "--lines"], { input: utf16("één\r\n\r\ntwo\r\n") });
    return !/no contact "bob"/.test(run.stderr) && run;
  });
  assert.deepEqual([sent.status, sent.rows().length], [0, 2]);
  assert.deepEqual(
    (await bob.json(["recv", "--type", "pm", "--count", "1"])).map(({ text, from }) => [text, from]),
    [["één", me.id]],
  );
  assert.deepEqual(
    (await bob.json(["recv"])).map(({ type, text }) => text ?? type),
    ["contact", "two"],
  );
  assert.match((await alice.run(["recv"])).stdout, /is now a contact\n.* <bob> too early\n$/);
  assert.deepEqual(
    (await alice.json(["history", "bob"])).map(({ text, state }) => [text, state]),
    [
      ["één", "confirmed"],
      ["two", "confirmed"],
      ["too early", undefined],
    ],
  );

  for (const path of [bob.profile, file, ...readdirSync(bob.profile).map((name) => join(bob.profile, name))]) {
    assert.equal(statSync(path).mode & 0o077, 0, path);
  }
  assertFails(await bob.run(["recv", "--count", "1", "--timeout", "0.1"]), 3, /timed out/);
  await relay.stop();
  const offline = await bob.run(["--json", "send", "alice", "later"]);
  assert.deepEqual([offline.status, offline.rows()[0].state], [3, "queued"]);
  const [status] = await bob.json(["status"]);
  assert.deepEqual([status.connected, status.queued, status.properties.expirationdays], [false, 1, "7"]);
  const daemon = bob.start(["daemon"]);
  t.after(() => daemon.kill());
  await daemon.line(({ event }) => event === "ready");
  await eventually(async () => (await bob.json(["status"]))[0].problem);
  assertFails(await bob.run(["recv", "--count", "1", "--timeout", "0.1"]), 3, /0 printed.*; cannot reach the relay/);
  assertFails(await bob.run(["invite", `${tempDir()}/missing/`]), 1, /there is no folder \S+missing\//);
});

test("a bare address is pinned only with --trust, and mistakes get one line and the right status", async (t) => {
  const relay = await testRelay(t);
  const user = cliUser();
  const init = ["init", "alice", "--relay", relay.listen];
  assertFails(await user.run(["whoami"]), 1, /no profile.*waypost init/);
  assertFails(await user.run(init), 1, /fingerprint.*--trust/);
  assertFails(
    await user.run(["init", "alice", "--relay", `waypost://${relay.listen}/${"1".repeat(64)}`]),
    1,
    /REFUSED/,
  );
  assert.equal((await user.json([...init, "--trust", "--timeout", "99999999"]))[0].relay, relay.address);
  assertFails(await user.run([...init, "--trust"]), 1, /already holds a profile/);
  assertFails(await user.run(["send", "nobody", "hi"]), 1, /no contact "nobody"/);
  assertFails(await user.run(["config", "set", "porxy", "x"]), 2, /did you mean "proxy"/);
  assertFails(await user.run(["recv", "--type", "pms"]), 2, /did you mean "pm"/);
  assertFails(await runCli(["sned"]), 2, /Did you mean send/);
});

test("an invite works however it was saved, and a bad one gets a plain error", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  const file = join(tempDir(), "invite");
  const accept = async (user, save) => {
    writeFileSync(file, save((await alice.invite()).text));
    return user.accept({ file });
  };
  const pretty = (text) => JSON.stringify(JSON.parse(text), null, 2);
  const saves = [
    (text) => `\ufeff${text}`,
    utf16,
    (text) => utf16(text).swap16(),
    (text) => Buffer.from(text, "utf16le"),
    (text) => pretty(text).replaceAll("\n", "\r\n"),
    (text) => `\n\n  Here it is:\n${text}\n\n-- \nSent from my phone {sic}\n`,
  ];
  for (const save of saves) assert.equal((await accept(bob, save)).id, alice.id);
  await assert.rejects(bob.accept({ file }), /accepted already/);
  await assert.rejects(
    accept(alice, (text) => text),
    /your own/,
  );

  const flip = (key) => (text) =>
    text.replace(new RegExp(`("${key}":")(.)`), (_, start, digit) => start + (digit === "0" ? "1" : "0"));
  const spoiled = [
    [(text) => text.slice(0, 900), /ends early/],
    [() => "", /empty/],
    [() => "{}", /no identity/],
    [() => Buffer.from([0x89, 0x50, 0xff, 0]), /not UTF-8|no JSON/],
    [() => Buffer.alloc(5_000_000, " "), /larger than/],
    [flip("key"), /not the hash/],
    [flip("sigKey"), /digest/],
    [flip("signature"), /signature/],
    [flip("initialrendezvous"), /altered/],
  ];
  for (const [spoil, error] of spoiled) await assert.rejects(accept(bob, spoil), error);

  writeFileSync(file, "my diary");
  await assert.rejects(alice.invite({ file }), { code: "exists" });
  assert.equal(readFileSync(file, "utf8"), "my diary");
  const elsewhere = await testClient(t, await testRelay(t), "carol");
  await assert.rejects(meet(alice, elsewhere), /another/);
});

test("escape codes in a nick or a text print inert, and a line break forges no line", async (t) => {
  const relay = await testRelay(t);
  const [alice] = await testClients(t, relay, ["alice"]);
  const raw = await (await rawPeer(t, relay, "ev\x1b]0;x\x07il")).meet(alice);
  const text = "a\x1b[2J\x9b\r\u202e\n2030-01-01 00:00 <bob> b";
  await raw.send("pm", { mode: 0, message: text });
  await alice.next("pm");
  const cli = cliUser(alice.profile);
  const [plain, json] = await Promise.all([cli.run(["recv"]), cli.run(["--json", "history", raw.id])]);
  for (const { stdout } of [plain, json]) assert.doesNotMatch(stdout, /[^\P{Cc}\n]|\u202e/u);
  assert.match(plain.stdout, /\n {4}2030-01-01 00:00 <bob> b\n$/);
  assert.equal(json.rows()[0].text, text);
});
