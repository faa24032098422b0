import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tempDir } from "../support/basics.js";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { assertSame, MiB, pair, reaches, sample, tree } from "./support.js";

const PATIENT = { timeout: 60 };
const names = (rows) => rows.map(({ name }) => name);

test("a contact sees and fetches only what is shared with them", async (t) => {
  const [alice, bob, carol] = await testClients(t, await testRelay(t), ["alice", "bob", "carol"]);
  const path = sample("For Bob.PDF", 2 * MiB + 3);
  await alice.file.share({ path: sample("public [1].txt", ""), description: "minutes" });
  const { file } = await alice.file.share({ path, with: ["bob"] });
  const list = async (user, filter) => names(await user.file.list({ from: "alice", filter }, PATIENT));
  assert.deepEqual(await list(bob), ["For Bob.PDF", "public [1].txt"]);
  assert.deepEqual(await list(carol), ["public [1].txt"]);
  assert.deepEqual(await list(bob, "*.pdf"), ["For Bob.PDF"]);
  for (const filter of ["MINUTE", "[1]", "public [?].*"]) assert.deepEqual(await list(bob, filter), ["public [1].txt"]);
  assert.deepEqual(await bob.file.info({ file: "alice", theirs: file.slice(0, 8) }, PATIENT), {
    file,
    name: "For Bob.PDF",
    size: 2 * MiB + 3,
    cost: "0",
    everyone: false,
  });
  assert.deepEqual((await alice.file.info({ file })).with, [{ id: bob.id, nick: "bob" }]);

  await assert.rejects(carol.file.get({ from: "alice", file }, PATIENT), /does not share it with you/);
  await assert.rejects(carol.file.get({ from: "alice", file: "For Bob.PDF" }, PATIENT), { code: "not-found" });
  assert.equal((await carol.file.get({ from: "alice", file: "public [1].txt" }, PATIENT)).size, 0);
  assertSame((await bob.file.get({ from: "alice", file: "for bob.pdf" }, PATIENT)).path, path);
  await reaches(alice, { state: "done", nick: "bob" });

  const folder = tempDir();
  const output = join(folder, "copy");
  assert.equal((await bob.file.get({ from: "alice", file, output }, PATIENT)).path, output);
  await assert.rejects(bob.file.get({ from: "alice", file, output }), { code: "exists" });
  await bob.file.get({ from: "alice", file, output: folder }, PATIENT);
  await bob.settle();
  assert.deepEqual(tree(folder), ["For Bob.PDF", "copy"]);

  await alice.file.share({ path, with: ["carol"] });
  await alice.file.unshare({ file, with: ["bob"] });
  assert.deepEqual([(await list(bob)).length, (await list(carol)).length], [1, 2]);
  await assert.rejects(alice.file.unshare({ file: "public [1].txt", with: ["bob"] }), /shared with everyone/);
  await assert.rejects(alice.file.share({ path, cost: "5" }), /wallet/);
  await assert.rejects(alice.file.share({ path: folder }), /is a folder/);
});

test("a share is listed and fetched with the two never online together", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("later", MiB + 1);
  const { file } = await alice.file.share({ path });
  const soon = { timeout: 0.05 };
  async function turn() {
    await bob.settle();
    await bob.stop();
    await (await alice.start()).settle();
    await alice.stop();
    await (await bob.start()).settle();
  }
  await alice.stop();
  await assert.rejects(bob.file.list({ from: "alice" }, soon), /has not answered yet/);
  await turn();
  assert.ok((await bob.file.list({ from: "alice" }, soon))[0].asOf);
  for (let i = 0; i < 2; i++) assert.equal((await bob.file.get({ from: "alice", file }, soon)).state, "queued");
  await turn();
  assert.equal(bob.all("file").length, 1);
  assertSame(bob.all("file")[0].path, path);
  assert.equal((await bob.file.get({ from: "alice", file: "later" }, soon)).path, bob.all("file")[0].path);
});

test("a listing that is too large for one message comes in several", async (t) => {
  const { alice, bob } = await pair(t);
  const folder = tempDir();
  const description = "\x01".repeat(1000);
  await Promise.all(
    Array.from({ length: 350 }, (_, i) => alice.file.share({ path: sample(`${i}`, `${i}`, folder), description })),
  );
  const listed = await bob.file.list({ from: "alice" }, PATIENT);
  assert.ok(JSON.stringify(listed).length > 2 * MiB);
  assert.deepEqual(names(listed), names(await alice.file.list()));
});

test("a shared file that has changed is withdrawn until it is shared again", async (t) => {
  const { alice, bob } = await pair(t);
  const path = sample("draft", "first");
  const { file } = await alice.file.share({ path });
  writeFileSync(path, "other");
  await assert.rejects(bob.file.get({ from: "alice", file }, PATIENT), /the file was changed/);
  assert.match((await alice.file.info({ file })).problem, /share it again/);
  assert.deepEqual(await bob.file.list({ from: "alice" }, PATIENT), []);
  await alice.file.share({ path });
  assert.equal((await alice.file.list()).length, 1);
  assertSame((await bob.file.get({ from: "alice", file: "draft" }, PATIENT)).path, path);
});
