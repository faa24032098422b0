import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { HOUR, MINUTE, systemClock } from "#dist/src/common/clock.js";
import { openDcrlnd } from "#dist/src/lightning/dcrlnd.js";
import { eventually } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { quiet, skippingClock } from "../support/clients.js";
import { assertLedger, paidPair, sumOf, walletOf } from "../support/lightning-relay.js";
import { rawPeer } from "../support/raw-peer.js";
import { assertSame, MiB, nextOf, rawFile, reaches, sample, tick, watchChunks } from "./support.js";

const FREE = { payscheme: "free" };
const PATIENT = { timeout: 60 };
const amounts = ({ node }) => node.paid.map(({ amount }) => amount);

test("a price is shown and agreed before any payment, and paid chunk by chunk", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  const path = sample("album", 2.5 * MiB);
  const { file } = await alice.file.share({ path, cost: "500" });
  assert.equal((await bob.file.list({ from: "alice" }, PATIENT))[0].cost, "500");
  const asked = await bob.file.get({ from: "alice", file, maxCost: "499" }, PATIENT);
  assert.deepEqual([asked.state, asked.cost, (await bob.next("file-offer")).cost], ["waiting", "500", "500"]);
  assert.equal((await bob.file.accept({ transfer: "album" }))[0].state, "waiting");
  await quiet(alice, bob);
  assert.equal(alice.node.invoices.size, 0);

  await bob.node.setFault("no-route");
  const [stuck] = await bob.file.accept({ transfer: "album", maxCost: "500" });
  assert.equal(stuck.state, "queued");
  assert.match(stuck.reason, /cannot be paid for/);
  await bob.settle();
  await bob.node.setFault(undefined);
  tick(bob);
  assertSame((await bob.next("file")).path, path);
  assert.equal((await bob.file.get({ from: "alice", file, maxCost: "500" })).state, "done");
  await quiet(alice, bob);
  assert.deepEqual(amounts(bob).sort(), [100_000n, 200_000n, 200_000n]);
  assertLedger(await bob.wallet.spent(), bob.node);

  writeFileSync(path, randomBytes(2.5 * MiB));
  await assert.rejects(bob.file.get({ from: "alice", file, maxCost: "500" }, PATIENT), /was changed/);
  assert.equal(amounts(bob).length, 3);
  assert.equal((await alice.file.share({ path })).cost, "500");
});

test("kill -9 of the buyer, with payments in flight, and of the holder pays no chunk twice", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  const path = sample("film", 6 * MiB);
  const { file } = await alice.file.share({ path, cost: "600" });
  await Promise.all([alice.stop(), bob.stop()]);
  const [holder, buyer] = [alice, bob].map(({ profile }) => cliUser(profile));
  const daemon = holder.start(["daemon"]);
  const release = bob.node.holdPayments();
  const get = buyer.start(["--timeout", "120", "file", "get", "alice", file, "--max-cost", "600"]);
  await eventually(() => bob.node.payments.size === 4);
  await Promise.all([get.kill(), daemon.kill()]);
  release();
  await Promise.all([alice.start(), bob.start()]);
  assertSame((await bob.next("file")).path, path);
  await bob.settle();
  assert.deepEqual(amounts(bob), Array(6).fill(100_000n));
  assertLedger(await bob.wallet.spent(), bob.node);
});

test("a standard holder gets its atom for a free chunk, and nothing that was not asked for or is too dear", async (t) => {
  const clock = skippingClock(systemClock);
  const { relay, hub, bob } = await paidPair(t, FREE, { clock });
  const raw = await (await rawPeer(t, relay)).meet(bob);
  const wallet = await openDcrlnd(walletOf(hub));
  t.after(() => wallet.close());
  const { metadata, file_id, chunks } = rawFile(raw, "free", randomBytes(200), 10, { cost: 0n, description: "" });
  async function bill(index, amount, lifetimeMs = 5 * HOUR) {
    const { request: invoice } = await wallet.addInvoice({ amount, lifetimeMs });
    if (lifetimeMs < HOUR) clock.skip(lifetimeMs + 1000);
    await raw.send("ftpayforchunk", { tag: 0, file_id, invoice, index, hash: metadata.manifest[index].hash });
    await bob.settle();
  }
  const refused = assert.rejects(bob.file.get({ from: "raw", file: file_id }, { timeout: 600 }), /price is 1 atom/);
  await raw.send("ftgetreply", { metadata, tag: (await nextOf(raw, "ftget")).tag });
  for (let i = 0; i < 16; i++) await nextOf(raw, "ftgetchunk");
  await bill(19, 1000n);
  await bill(0, 1000n);
  await bill(0, 1000n);
  assert.match((await bob.next("warning")).text, /not paid for twice/);
  await bill(1, 1000n, MINUTE);
  assert.equal((await nextOf(raw, "ftgetchunk")).index, 1);
  await raw.send("ftgetchunkreply", chunks[2]);
  await bill(2, 1000n);
  await bill(3, 1001n);
  await refused;
  assert.deepEqual(amounts(bob), [1000n]);
});

test("a standard buyer gets a chunk only once it is paid for, and again for nothing", async (t) => {
  const { relay, hub, alice } = await paidPair(t, FREE);
  const raw = await (await rawPeer(t, relay)).meet(alice);
  const wallet = await openDcrlnd(walletOf(hub));
  t.after(() => wallet.close());
  const { file: file_id } = await alice.file.share({ path: sample("song", "la la"), cost: "7" });
  await raw.send("ftget", { directory: "", filename: "", tag: 0, file_id });
  const [{ hash }] = (await nextOf(raw, "ftgetreply")).metadata.manifest;
  const ask = () => raw.send("ftgetchunk", { file_id, hash, index: 0, tag: 0 }).then(raw.receive);
  const { invoice } = (await ask()).payload;
  assert.equal((await ask()).payload.invoice, invoice);
  assert.equal((await wallet.pay(invoice)).amount, 7000n);
  assert.equal(`${(await raw.receive()).payload.chunk}`, "la la");
  await reaches(alice, { state: "relayed" });
  assert.equal(`${(await ask()).payload.chunk}`, "la la");
});

test("the estimate for a paid relay is close above what the file then costs", async (t) => {
  const { alice, bob } = await paidPair(t);
  const paths = [sample("paid", 2 * MiB + 9)];
  const chunks = watchChunks(alice);
  const spent = async () => sumOf(await alice.wallet.spent());
  const before = await spent();
  const estimate = sumOf(await alice.file.estimate({ to: "bob", paths }));
  assert.deepEqual(chunks.sizes, []);
  await alice.file.send({ to: "bob", paths });
  const cost = (await spent()) - before;
  assert.ok(cost <= estimate && cost * 100n > estimate * 99n, `${cost} against ${estimate}`);
  assertSame((await bob.next("file")).path, paths[0]);
});
