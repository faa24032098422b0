import assert from "node:assert/strict";
import { createHook } from "node:async_hooks";
import { execFileSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { test } from "node:test";
import { init, open, restore, WaypostError } from "waypost";
import { startRelay } from "waypost/relay";
import { eventually, tempDir } from "../support/basics.js";
import { testRelay } from "../support/relay.js";
import { pair, visitor } from "./callers.js";

for (const role of ["the owner", "another process"]) {
  test(`the library, as ${role}`, async (t) => {
    const { relay, alice, bob } = await pair(t);
    const waypost = role === "the owner" ? alice : await visitor(t, alice.profile);
    const say = (text) => bob.send({ to: "alice", text });

    await t.test("an event comes again until the loop has moved past it", async () => {
      for (const text of ["a", "b", "c"]) await say(text);
      const upTo = async (last, cursor) => {
        const texts = [];
        for await (const { text } of waypost.events({ cursor, types: ["pm"] }))
          if (texts.push(text) && text === last) break;
        return texts.join("");
      };
      assert.deepEqual([await upTo("b", "one"), await upTo("c", "one"), await upTo("c", "two")], ["ab", "bc", "abc"]);
      assert.equal((await waypost.events({ cursor: "one" }).next()).value.type, "contact");
    });

    await t.test("without a cursor only new events come, and a signal ends the loop", async () => {
      const stop = new AbortController();
      const events = waypost.events({ signal: stop.signal });
      await say("new");
      assert.equal((await events.next()).value.text, "new");
      const waiting = events.next();
      stop.abort("enough");
      assert.equal((await waiting).done, true);
      assert.throws(() => waypost.events({ types: ["pn"] }), { code: "usage", message: /"pm"/ });
    });

    await t.test("errors have stable codes", async () => {
      await assert.rejects(waypost.send({ to: "carol", text: "hi" }), (error) => error instanceof WaypostError);
      await assert.rejects(waypost.send({ to: "bob", text: 7 }), { code: "usage" });
      await assert.rejects(waypost.status({ timeout: 1 }), { code: "usage", message: /second argument/ });
      await assert.rejects(waypost.status({}, { signal: new AbortController() }), { code: "usage" });
      await assert.rejects(waypost.servePages("pages", { signal: AbortSignal.abort() }), { code: "usage" });
      for (const options of ["pm", { types: "pm" }, { type: "pm" }])
        assert.throws(() => waypost.events(options), { code: "usage", message: /types/ });
      await assert.rejects(waypost.status({}, { timeout: Number.NaN }), { code: "usage" });
      await assert.rejects(waypost.send({ to: "bob", text: "no" }, { signal: AbortSignal.abort(7) }), {
        code: "aborted",
      });
      assert.equal((await waypost.status({}, { timeout: Number.POSITIVE_INFINITY })).connected, true);
    });

    await t.test("offline, a send is queued, and aborting the wait keeps it so", async () => {
      const notices = waypost.notices();
      await relay.stop();
      for await (const notice of notices) if (notice.connected === false) break;
      assert.equal((await waypost.send({ to: "bob", text: "one" })).state, "queued");
      const stop = new AbortController();
      const patient = waypost.send({ to: "bob", text: "two" }, { signal: stop.signal, timeout: 600 });
      await eventually(() => alice.core.outbox.counts().queued >= 2);
      stop.abort(new Error("my own reason"));
      await assert.rejects(patient, { code: "aborted" });
      await relay.start();
      assert.deepEqual([(await bob.next("pm")).text, (await bob.next("pm")).text], ["one", "two"]);
    });

    await t.test("closing ends the loops and refuses later calls", async () => {
      const waiting = waypost.events({ types: ["pm"] }).next();
      await waypost.whoami();
      await waypost.close();
      assert.equal((await waiting).done, true);
      await assert.rejects(waypost.whoami(), { code: "closed" });
    });
  });
}

test("opening says what is wrong", async () => {
  await assert.rejects(open({ profile: tempDir() }), { code: "no-profile" });
  await assert.rejects(open({ profile: tempDir(), proxy: "" }), { code: "usage" });
  const [profile, nick, relay] = [tempDir(), "alice", "no address"];
  for (const [call, message] of [
    [() => open(profile), /as in { profile/],
    [() => open({ path: profile }), /did you mean "profile"/],
    [() => init({ profile, nick }), /relay is missing/],
    [() => init({ profile, nick, relay, password: "secret" }), /did you mean "passphrase"/],
    [() => restore({ profile, file: 7 }), /file must be a text/],
    [() => startRelay({ root: profile, private: true, settings: { listen: "none" } }), /private is a setting/],
  ])
    await assert.rejects(call, { code: "usage", message });
});

test("a profile that the user may not read is not said to be missing", { skip: !process.getuid }, () => {
  const profile = tempDir();
  const script = `
    const { open } = await import("waypost");
    if (!process.getuid()) process.setuid(65534);
    console.log(await open({ profile: process.argv[1] }).catch(({ code }) => code));`;
  chmodSync(profile, 0);
  const output = execFileSync(process.execPath, ["--input-type=module", "-e", script, profile], {
    cwd: import.meta.dirname,
  });
  chmodSync(profile, 0o700);
  assert.equal(String(output), "forbidden\n");
});

test("init derives a key from the passphrase once", async (t) => {
  const { address } = await testRelay(t);
  let derivations = 0;
  const hook = createHook({ init: (_, type) => type === "SCRYPTREQUEST" && derivations++ }).enable();
  t.after(() => hook.disable());
  await (await init({ profile: tempDir(), nick: "alice", relay: address, passphrase: "secret" })).close();
  assert.equal(derivations, 1);
});

test("the library leaves out the operations that serve only our own processes", async (t) => {
  const { alice } = await pair(t);
  const waypost = await open({ profile: alice.profile });
  t.after(() => waypost.close());
  assert.deepEqual([waypost.names, waypost.file.release, waypost.token.check], [undefined, undefined, undefined]);
  assert.deepEqual(await waypost.token.list(), []);
});
