import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tryLock } from "#dist/src/api/lock.js";
import { socketPath } from "#dist/src/api/rpc/socket-path.js";
import { SECOND, systemClock } from "#dist/src/common/clock.js";
import { dial } from "#dist/src/transport/dial.js";
import { eventually, tempDir } from "../support/basics.js";
import { testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { numbered, pair, received, socketCaller, startDaemon, visitor } from "./callers.js";

/** Waits of a second or more pass a hundred times as fast. */
const hastyClock = { now: Date.now, after: (ms, task) => systemClock.after(ms < 1000 ? ms : ms / 100, task) };

/** Waits of up to five seconds pass a hundred times as fast, and longer ones never end. */
const onlyShortWaits = {
  now: Date.now,
  after: (ms, task) => (ms > 5 * SECOND ? () => {} : systemClock.after(ms / 100, task)),
};

test("50 sends started at once each arrive once, without a daemon and with one", async (t) => {
  const { alice, bob, cli } = await pair(t);
  await alice.stop();
  const texts = numbered(100);
  const sendAll = async (some) => {
    const results = await Promise.all(some.map((text) => cli.json(["send", "bob", text])));
    assert.deepEqual(new Set(results.map(([{ state }]) => state)), new Set(["relayed"]));
  };
  await sendAll(texts.slice(0, 50));
  await startDaemon(t, cli);
  await sendAll(texts.slice(50));
  assert.deepEqual((await received(bob, 100)).sort(), texts.sort());
});

test("when the owner is killed, its stale socket is replaced and its followers carry on", async (t) => {
  const { alice, bob, cli } = await pair(t);
  await alice.stop();
  const daemon = await startDaemon(t, cli);
  const follower = await visitor(t, alice.profile);
  const events = follower.events({ cursor: "f", types: ["pm"] });
  await bob.send({ to: "alice", text: "before" });
  assert.equal((await events.next()).value.text, "before");
  const following = events.next();

  // Bob is away, so this waits in the owner.
  await bob.stop();
  const doomed = assert.rejects(follower.contact.reset({ who: "bob", wait: true }), {
    code: "closed",
    message: /may or may not/,
  });
  await eventually(async () => (await follower.status()).exchanges);
  await daemon.kill();
  await doomed;
  await bob.start();
  await bob.send({ to: "alice", text: "after" });
  assert.equal((await following).value.text, "after");
  assert.ok(follower.handle.client);
  assert.equal((await cli.json(["whoami"]))[0].nick, "alice");
});

test("a call made before the owner's death is noticed goes to the next owner", {
  skip: process.platform !== "linux",
}, async (t) => {
  const { alice, bob, cli } = await pair(t);
  await alice.stop();
  const { child } = await startDaemon(t, cli);
  const caller = await visitor(t, alice.profile);
  child.kill("SIGKILL");
  // Without a turn of the event loop, until its last thread has gone.
  while (!/zombie.*Threads:\s+1\n/s.test(readFileSync(`/proc/${child.pid}/status`, "utf8")));
  assert.equal((await caller.send({ to: "bob", text: "once" })).state, "relayed");
  assert.deepEqual(await received(bob, 1), ["once"]);
});

test("an owner leaves amid a stream of sends that never pauses, and none is lost, repeated or reordered", async (t) => {
  const { alice, bob } = await pair(t);
  const sender = await visitor(t, alice.profile);
  const texts = [];
  let left = false;
  const pump = async () => {
    while (!left) {
      texts.push(`message ${texts.length}`);
      await sender.send({ to: "bob", text: texts.at(-1) });
    }
  };
  const pumps = [pump(), pump(), pump(), pump()];
  await eventually(() => texts.length > 20);
  assert.equal(sender.handle.client, undefined);
  await alice.close();
  const sentBefore = texts.length;
  await eventually(() => texts.length > sentBefore + 20);
  left = true;
  await Promise.all(pumps);
  assert.ok(sender.handle.client);
  assert.deepEqual(await received(bob, texts.length), texts);
});

test("a leaving owner finishes another's long call, and serves everyone meanwhile", async (t) => {
  const { alice, bob } = await pair(t);
  await bob.stop();
  const other = await visitor(t, alice.profile);
  const raw = await socketCaller(t, alice.profile);
  const watching = raw.call("event.next", { types: ["pm"], wait: true });
  const reset = other.contact.reset({ who: "bob", wait: true });
  await eventually(async () => (await other.status()).exchanges);
  const leaving = alice.close();
  assert.equal((await other.whoami()).nick, "alice");
  await bob.start();
  assert.equal((await reset).complete, true);
  await leaving;
  assert.equal((await watching).error.data.code, "closed");
});

test("an idle library takes the profile over when its owner leaves", async (t) => {
  const { alice, bob } = await pair(t);
  const idle = await visitor(t, alice.profile, { stayConnected: true });
  await alice.stop();
  await bob.send({ to: "alice", text: "anyone?" });
  await eventually(() => idle.handle.client?.core.events.read({ types: ["pm"], limit: 1 }).length);
});

test("a reader of notices misses none of the next owner's", async (t) => {
  const { alice } = await pair(t);
  await alice.restart();
  const seen = await alice.notice.next();
  await (await alice.restart()).settle();
  const next = await alice.notice.next({ after: seen.at(-1).seq }, { timeout: 5 });
  assert.deepEqual(next, await alice.notice.next());
});

test("on a slow link, a call waits for the contact or group that is still on its way", async (t) => {
  const relay = await testRelay(t);
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(t, relay, nick)));
  const { text } = await alice.invite();
  await alice.stop();
  await bob.accept({ text });
  // The short chance that every command gives the relay is over before any answer comes.
  const clock = { now: Date.now, after: (ms, task) => systemClock.after(ms === 2 * SECOND ? 0 : ms, task) };
  async function slowDial(...args) {
    const stream = await dial(...args);
    const write = stream.write.bind(stream);
    return Object.assign(stream, { write: (...data) => void setTimeout(write, 20, ...data) });
  }
  const slow = () => visitor(t, alice.profile, { clock, dial: slowDial });

  const first = await slow();
  assert.equal((await first.send({ to: "bob", text: "hello" })).state, "relayed");
  await assert.rejects(first.send({ to: "nobody", text: "hello" }), { code: "not-found" });
  await first.close();
  await bob.next("pm");
  await bob.group.new({ name: "team" });
  await bob.group.invite({ group: "team", who: "alice" });
  assert.equal((await (await slow()).group.join({ group: "team" })).name, "team");
});

test("an owner that does not answer gives an error, not a hang", {
  skip: process.platform !== "linux",
  timeout: 60_000,
}, async (t) => {
  const { alice, cli } = await pair(t);
  await alice.stop();
  const unlock = tryLock(alice.profile);
  await assert.rejects(visitor(t, alice.profile, { clock: hastyClock }), { code: "refused" });
  unlock();

  const { child } = await startDaemon(t, cli);
  const early = await visitor(t, alice.profile);
  const hasty = await visitor(t, alice.profile, { clock: onlyShortWaits });
  child.kill("SIGSTOP");
  await assert.rejects(visitor(t, alice.profile, { clock: hastyClock }), { code: "refused", message: /suspended/ });
  await assert.rejects(early.whoami({}, { signal: AbortSignal.timeout(1) }), { code: "timeout" });
  const [opening, reading, writing] = [
    visitor(t, alice.profile, { clock: onlyShortWaits, timeout: 0 }),
    hasty.whoami({}, { timeout: 1 }),
    hasty.token.new({ name: "late" }, { timeout: 1 }),
  ];
  await Promise.all([
    assert.rejects(opening, { code: "refused", message: /nothing was done/ }),
    assert.rejects(reading, { code: "refused", message: /suspended/ }),
    assert.rejects(writing, { code: "closed", message: /may still take effect/ }),
  ]);
  // One signal ends a command that is still waiting to be served.
  const socket = await socketPath(alice.profile);
  const callers = () => readFileSync("/proc/net/unix", "utf8").split(socket).length;
  const before = callers();
  const recv = cli.start(["recv", "--follow"]);
  await eventually(() => callers() > before);
  await recv.kill("SIGINT");
  assert.deepEqual([recv.child.signalCode, recv.stderr], ["SIGINT", ""]);
  child.kill("SIGCONT");
  assert.equal((await early.whoami()).nick, "alice");

  // A call's timeout also bounds its wait for the next owner.
  child.kill("SIGKILL");
  while (!/zombie.*Threads:\s+1\n/s.test(readFileSync(`/proc/${child.pid}/status`, "utf8")));
  t.after(tryLock(alice.profile));
  await assert.rejects(hasty.whoami({}, { timeout: 1 }), { code: "refused", message: /nothing was done/ });
});

test("a profile has one owner by any path, however long", async (t) => {
  const profile = join(tempDir(), "long ".repeat(30), "ü".repeat(60));
  mkdirSync(profile, { recursive: true });
  const owner = await testClient(t, await testRelay(t), "alice", { profile });
  const link = join(tempDir(), "link");
  symlinkSync(profile, link);
  const other = await visitor(t, link);
  assert.equal((await other.whoami()).id, owner.id);
  assert.equal(other.handle.client, undefined);
  assert.ok(!existsSync(join(profile, "waypost.sock")));
});
