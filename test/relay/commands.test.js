import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { loadSettings } from "#dist/src/relay/config.js";
import { eventually, tempDir } from "../support/basics.js";
import { runCli, startCli } from "../support/cli.js";
import { newRv, openSession, relayProcess, testRelay } from "../support/relay.js";
import { inParallel } from "../support/relay-load.js";

async function json(...args) {
  const run = await runCli(["--json", "relay", ...args]);
  assert.equal(run.status, 0, run.stderr);
  return run.rows();
}

test("the relay prints its address and the next commands, and stops cleanly on SIGTERM", async () => {
  const run = startCli(["relay", "--root", tempDir(), "--listen", "127.0.0.1:0"], {
    env: { npm_lifecycle_event: "start" },
  });
  await eventually(() => run.stdout.includes("Ctrl-C"));
  const [, address] = /npx waypost --profile alice init alice --relay (\S+)/.exec(run.stdout);
  const session = await openSession(undefined, address);
  assert.equal((await run.kill("SIGTERM")).status, 0);
  assert.equal((await session.closed).message, "the relay closed the connection");
});

test("every push that was answered outlives a kill -9", async (t) => {
  const relay = await relayProcess(t);
  const [session, answered] = [await openSession(t, relay.address), new Map()];
  const pushing = inParallel(10_000, 16, async (i) => {
    const [rv, blob] = [newRv(), Buffer.alloc(i % 25 ? 400 : 200_000, i)];
    await session.push(rv, blob);
    if (answered.set(rv, blob).size === 300) process.kill(relay.pid, "SIGKILL");
  });
  await assert.rejects(pushing, { code: "offline" });
  await relay.restart();
  function onDelivery({ rv, blob, ack }) {
    if (answered.get(rv).equals(blob)) answered.delete(rv);
    ack();
  }
  const reader = await openSession(t, relay.address, { onDelivery });
  await reader.subscribe({ add: [...answered.keys()] });
  await reader.caughtUp();
  assert.equal(answered.size, 0);
});

test("a full disk fails pushes, but deliveries go on", { skip: process.platform !== "linux" }, async (t) => {
  const relay = await relayProcess(t, {}, { wrapper: ["sh", "-c", 'ulimit -f 1000; exec "$@"', "sh"] });
  const [session, stored] = [await openSession(t, relay.address), []];
  const fill = async () => {
    for (let rv = newRv(); ; rv = newRv()) await session.push(rv, Buffer.alloc(50_000)).then(() => stored.push(rv));
  };
  await Promise.all(
    [fill(), session.push(newRv(), Buffer.alloc(1_200_000))].map((push) => assert.rejects(push, /try again later/)),
  );
  await session.subscribe({ add: stored });
  await session.caughtUp();
  assert.ok(stored.length > 0 && session.inbox.length === stored.length);
  assert.match(relay.log(), /the store failed/);
});

test("token, ban and stats act on a running relay", async (t) => {
  const relay = await testRelay(t, { private: true });
  const root = ["--root", relay.root];
  const [[carol], [dave]] = await Promise.all(
    ["Carol", "Dave"].map((name) => json("token", ...root, "--label", name, "--for", "2d")),
  );
  await assert.rejects(openSession(t, relay.address), { code: "refused" });
  const sessions = await Promise.all([carol, dave].map(({ address }) => openSession(t, address)));
  await sessions[0].push(newRv(), Buffer.from("hello"));

  assert.match((await runCli(["relay", "token", "--root", tempDir()])).stderr, /no relay is running with the folder/);

  await json("token", ...root, "--revoke", carol.address);
  await sessions[0].closed;
  await sessions[1].caughtUp();
  const [list, [{ blobs, bytes, tokens, nodes }]] = await Promise.all([
    json("token", ...root, "--list"),
    json(...root, "stats"),
  ]);
  assert.deepEqual(list.map(({ label, revoked }) => `${label} ${revoked}`).sort(), ["Carol true", "Dave false"]);
  assert.deepEqual([blobs, bytes, tokens, nodes.length, nodes[0].pushes], [1, 5, 1, 1, 1]);

  await json("ban", "127.0.0.0/8", ...root, "--reason", "a test");
  await sessions[1].closed;
  await assert.rejects(openSession(t, dave.address), { code: "offline" });
  assert.deepEqual(await json("ban", ...root), [{ range: "127.0.0.0/8", until: null, reason: "a test" }]);
  await json("ban", "127.0.0.0/8", "--lift", ...root);
  await relay.restart();
  await openSession(t, dave.address);
});

test("migrate moves blobs and the identity to another folder", async (t) => {
  const [relay, target, rv] = [await testRelay(t), join(tempDir(), "new"), newRv()];
  await (await openSession(t, relay.address)).push(rv, Buffer.from("hello"));
  await relay.stop();
  assert.equal((await json("migrate", relay.root, target))[0].blobs, 1);
  const moved = await testRelay(t, { root: target, listen: relay.listen });
  const session = await openSession(t, moved.address);
  await session.subscribe({ add: [rv] });
  assert.deepEqual([moved.address, String((await session.take())[0].blob)], [relay.address, "hello"]);
});

test("config prints a file that gives the same settings, without a store's password", async () => {
  const settings = { notice: '"Hello" # all', lnrpchost: "a #b", maxstorage: "3G", store: "postgres://me:s3cr@t@db/w" };
  const flags = Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
  const [root, config] = [tempDir(), join(tempDir(), "printed.conf")];
  writeFileSync(config, (await runCli(["relay", "config", "--root", root, ...flags])).stdout);
  assert.deepEqual(
    loadSettings({ config }),
    loadSettings({ root, settings: { ...settings, store: "postgres://me:***@db/w" } }),
  );
});

test("wrong usage is one line and status 2; a folder with no relay is status 1", async () => {
  const cases = [
    [["--set", "expirationday=3"], 2, /did you mean expirationdays/],
    [["ban", "example.org"], 2, /not an IP address/],
    [["stats"], 1, /there is no relay in/],
  ];
  const runs = await Promise.all(cases.map(([args]) => runCli(["relay", "--root", tempDir(), ...args])));
  for (const [i, { status, stdout, stderr }] of runs.entries()) {
    assert.deepEqual([status, stdout, stderr.split("\n").length], [cases[i][1], "", 2]);
    assert.match(stderr, cases[i][2]);
  }
});
