// Each folder of test/fixtures/formats was written by a release, and is never changed: add one when a format changes.
// Its profiles lack the value "birthmark", with which they would take themselves for restored copies.
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { restore } from "waypost";
import { openProfile } from "#dist/src/client/profile.js";
import { systemClock } from "#dist/src/common/clock.js";
import { formatInviteKey, inviteKeyPoint } from "#dist/src/protocol/invite.js";
import { tempDir } from "../support/basics.js";
import { quiet, skippingClock, testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

const FORMATS = join(import.meta.dirname, "../fixtures/formats");
const passphrase = "a fixture's passphrase";
const texts = async (user, who) => (await user.history({ with: who })).map(({ text }) => text);
// The address in the profiles is that of a relay long gone, and nothing may be dialled until it is replaced.
const offline = () => Promise.reject(new Error("offline"));

function unpack(from) {
  const folder = tempDir();
  for (const name of readdirSync(from, { recursive: true }).filter((name) => name.endsWith(".gz"))) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name.slice(0, -3)), gunzipSync(readFileSync(join(from, name))));
  }
  return folder;
}

for (const release of readdirSync(FORMATS)) {
  const fixture = (name) => join(FORMATS, release, name);
  const clock = skippingClock(systemClock);
  clock.skip(Date.parse(JSON.parse(readFileSync(fixture("made.json"))).time) - Date.now());

  async function reopen(t, relay, nick, options) {
    const profile = unpack(fixture(nick));
    const first = await testClient(undefined, relay, nick, {
      profile,
      existing: true,
      clock,
      dial: offline,
      ...options,
    });
    await first.config.set({ key: "relay", value: relay.address });
    await first.stop();
    return testClient(t, relay, nick, { profile, existing: true, clock, ...options });
  }

  test(`format ${release}: a relay's store, a profile and an encrypted one open whole, and the talk goes on`, async (t) => {
    const relay = await testRelay(t, { root: unpack(fixture("relay")), expirationdays: 36_500 });
    const bob = await reopen(t, relay, "bob", { passphrase });
    await bob.settle();
    assert.deepEqual((await texts(bob, "alice")).slice(0, 3), ["confirmed", "received", "at the relay"]);

    const alice = await reopen(t, relay, "alice");
    await alice.group.send({ group: "team", text: "still here" });
    await quiet(alice, bob);
    assert.equal((await texts(bob, "alice")).at(-1), "queued");
    assert.deepEqual(await texts(bob, "team"), ["still here"]);
    assert.deepEqual(await texts(alice, "robert"), await texts(bob, "alice"));
    assert.equal((await alice.config.get({ key: "downloadquota" })).value, "1GiB");
    const [{ id, title }] = await bob.post.list();
    assert.match(title, /A post/);
    assert.equal((await alice.post.show({ post: id })).comments[0].text, "a comment");
    assert.deepEqual([...alice.all("warning"), ...bob.all("warning")], []);
  });

  test(`format ${release}: a backup is restored`, async (t) => {
    const profile = tempDir();
    await restore({ profile, file: fixture("alice.backup"), passphrase });
    const alice = await testClient(t, undefined, "alice", { profile, existing: true, clock, dial: offline });
    assert.deepEqual((await texts(alice, "robert")).slice(0, 3), ["confirmed", "received", "at the relay"]);
  });
}

test("format 1: an invite that was fetched by its key, and not yet accepted, is still there", async (t) => {
  const carol = await testClient(t, await testRelay(t), "carol");
  const [profile, key] = [unpack(join(FORMATS, "1/alice")), Buffer.alloc(32, 7)];
  const old = await openProfile(profile);
  old.values.setBytes(`invite ${inviteKeyPoint(key)}`, Buffer.from((await carol.invite()).text));
  await old.db.close();
  const alice = await testClient(t, undefined, "alice", { profile, existing: true, dial: offline });
  const invite = await alice.client.invites.read(formatInviteKey(key), { signal: t.signal, patient: false });
  assert.equal(invite.public.identity, carol.id);
});
