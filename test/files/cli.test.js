import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { barLine } from "#dist/cli/files/progress.js";
import { eventually } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { quiet, testClients } from "../support/clients.js";
import { paidPair } from "../support/lightning-relay.js";
import { relayProcess } from "../support/relay.js";
import { assertSame, downloadsOf, MiB, pair, sample, tree, watchChunks } from "./support.js";

test("standard input is queued unreadably while the relay is down, and a plain recv later saves it", async (t) => {
  const { relay, alice, bob } = await pair(t);
  await Promise.all([alice.stop(), bob.stop(), relay.stop()]);
  const [sender, receiver] = [alice, bob].map(({ profile }) => cliUser(profile));
  const input = Buffer.alloc(MiB + 7, "my diary ");
  const queued = await sender.run(["--json", "file", "send", "bob", "-", "--name", "diary.txt"], { input });
  assert.deepEqual([queued.status, queued.rows()[0].size], [3, input.length]);
  const transit = join(alice.profile, "transit");
  assert.ok(!readFileSync(join(transit, tree(transit)[0])).includes("my diary"));
  assert.equal((await sender.run(["file", "send", "bob", "-"])).status, 2);

  await relay.start();
  await sender.json(["recv"]);
  const [event] = await receiver.json(["recv", "--type", "file"]);
  assert.equal(event.name, "diary.txt");
  assertSame(event.path, input);
  await (await alice.start()).settle();
  assert.deepEqual(tree(transit), []);
});

test("relative paths, standard input and output, and a price all work through the profile's owner", async (t) => {
  const { alice, bob } = await paidPair(t, { payscheme: "free" });
  const [sender, receiver] = [alice, bob].map(({ profile }) => cliUser(profile));
  const text = randomBytes(MiB).toString("hex");
  const path = sample("hex.txt", text);
  await Promise.all([
    sender.json(["file", "send", "bob", "-", "--name", "piped"], { input: "through a pipe" }),
    sender.json(["file", "share", "hex.txt", "--with", "bob", "--cost", "40"], { cwd: dirname(path) }),
  ]);
  assertSame((await bob.next("file")).path, Buffer.from("through a pipe"));

  const get = ["--timeout", "60", "file", "get", "alice", "hex.txt", "--output", "-"];
  const unpaid = await receiver.run(get);
  assert.deepEqual([unpaid.status, unpaid.stdout, bob.node.paid], [1, "", []]);
  assert.match(unpaid.stderr, /costs 40 atoms.*--max-cost 40\n$/);
  const paid = await receiver.run([...get, "--max-cost", "40"]);
  assert.deepEqual([paid.status, paid.stderr, paid.stdout === text], [0, "", true]);
  await bob.settle();
  assert.deepEqual([tree(join(bob.profile, "transit")), downloadsOf(bob)], [[], ["alice", "alice/piped"]]);
  assert.equal((await sender.json(["file", "unshare", "./hex.txt"], { cwd: dirname(path) }))[0].path, path);
  await assert.rejects(bob.file.get({ from: "alice", file: "hex.txt", output: "-" }), { code: "usage" });
});

test("after kill -9 of the sender, the receiver and the relay, only what is missing moves", async (t) => {
  const CHUNKS = 64;
  const relay = await relayProcess(t, { loglevel: "silent", metrics: "127.0.0.1:0" });
  const users = await testClients(t, relay, ["alice", "bob"]);
  await Promise.all(users.map((user) => user.stop()));
  const [alice, bob] = users.map(({ profile }) => cliUser(profile));
  const path = sample("large", CHUNKS * MiB);
  const moved = async (counter) => {
    const metrics = await (await fetch(`http://${relay.metrics}/metrics`)).text();
    return Math.floor(Number(new RegExp(`^waypost_${counter}_bytes_total (.*)`, "m").exec(metrics)[1]) / MiB);
  };

  const sender = alice.start(["file", "send", "bob", path]);
  await eventually(async () => (await moved("pushed")) >= 12);
  await sender.kill();
  const resumed = alice.start(["--timeout", "120", "recv"]);
  await eventually(async () => (await moved("pushed")) >= 36);
  const pushedBefore = await moved("pushed");
  await relay.restart();
  assert.equal((await resumed.done).status, 0, resumed.stderr);
  // Each kill may repeat the four chunks that were in flight.
  assert.ok(pushedBefore + (await moved("pushed")) <= CHUNKS + 2 * 4);

  const receiver = bob.start(["recv"]);
  await eventually(async () => (await moved("delivered")) >= 30);
  await receiver.kill();
  await bob.json(["recv"]);
  const saved = await bob.json(["history", "alice"]);
  assert.equal(saved.length, 1);
  assertSame(saved[0].path, path);
  assert.ok((await moved("delivered")) <= CHUNKS + 12);
  assert.deepEqual(downloadsOf(users[1]), ["alice", "alice/large"]);
  rmSync(path);
});

test("Ctrl-C says how to go on, which sends no second copy", { skip: process.platform === "win32" }, async (t) => {
  const { alice, bob } = await pair(t);
  const chunks = watchChunks(alice, { limit: 0 });
  const start = () => cliUser(alice.profile).start(["file", "send", "bob", "-", "--name", "a"], { input: "a" });
  const sender = start();
  await eventually(() => chunks.waiting);
  assert.match((await sender.kill("SIGINT")).stderr, /stays queued.*waypost file cancel/);
  assert.equal(sender.child.signalCode, "SIGINT");
  chunks.open();
  assert.equal((await start().done).stdout, "sent a (1 B)\n");
  await quiet(alice, bob);
  assert.deepEqual([downloadsOf(bob), tree(join(alice.profile, "transit"))], [["alice", "alice/a"], []]);
});

test("a progress bar shows the share, the rate, the time left and an inert name", () => {
  const bar = { view: { name: "a\x1b[2J", bytes: 30 * MiB, size: 120 * MiB }, samples: [{ time: 0, bytes: 28 * MiB }] };
  assert.equal(barLine(bar, 2000), "[#####---------------]  25% of 120 MiB  1 MiB/s, 01:30 left      a\\u001b[2J");
});
