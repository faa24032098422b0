import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { assertLedger, paidPair } from "../support/lightning-relay.js";

const connect = ({ host, cert, macaroon }) => [
  "wallet",
  "connect",
  "--host",
  host,
  "--cert",
  cert,
  "--macaroon",
  macaroon,
];

test("kill -9 amid 200 paid messages: each is delivered once, and none is paid twice", async (t) => {
  const { alice, bob } = await paidPair(t);
  const { node } = alice;
  const texts = Array.from({ length: 200 }, (_, i) => `message ${i}`);
  // Taken as a backlog, the messages cost him one payment for several RVs.
  await bob.stop();
  const release = node.holdPayments();
  await Promise.all(texts.map((text) => alice.client.chat.send(alice.core.contacts.find("bob"), text)));
  alice.core.link.session.close();
  await alice.stop();
  release();

  const cli = cliUser(alice.profile);
  node.latencyMs = 10;
  for (let kills = 0; kills < 3; kills++) {
    const target = node.payments.size + 45;
    const daemon = cli.start(["daemon"]);
    await eventually(() => node.payments.size >= target);
    await daemon.kill();
  }
  await (await alice.start()).settle();
  await bob.start();
  for (const text of texts) assert.equal((await bob.next("pm")).text, text);
  await bob.settle();
  await alice.settle();
  assert.equal(bob.all("pm").length, 200);
  const rows = await alice.wallet.spent();
  assert.equal(rows.find(({ kind }) => kind === "message").count, 200);
  assertLedger(rows, node);
});

test("without a wallet, send says so in one line; with one, the message goes", async (t) => {
  const { alice, bob } = await paidPair(t);
  const { node } = alice;
  await alice.wallet.disconnect();
  await alice.stop();
  const cli = cliUser(alice.profile);
  const refused = await cli.run(["send", "bob", "hello"]);
  assert.equal(refused.status, 3);
  assert.match(refused.stderr, /^[^\n]*no wallet is connected; run: waypost wallet connect[^\n]*\n$/);

  const weak = await cli.run(connect({ ...node, macaroon: node.invoiceMacaroon }));
  assert.equal(weak.status, 1);
  assert.match(weak.stderr, /^[^\n]*use admin\.macaroon[^\n]*\n$/);
  assert.equal((await cli.json(connect(node)))[0].node, node.pubkey);

  await node.setFault("locked");
  assert.equal((await cli.run(["send", "bob", "again"])).status, 3);
  assert.match((await cli.json(["status"]))[0].problem, /is locked/);
  await node.setFault();
  assert.equal((await cli.run(["tip", "bob", "1234", "--timeout", "60"])).stdout, "Paid bob 1,234 atoms.\n");
  assert.equal((await bob.next("pm")).text, "hello");
  assert.match((await cli.run(["wallet", "spent"])).stdout, /^ +1,234 atoms {2}bob: tip ×1$/m);

  const secret = readFileSync(node.macaroon);
  for (const name of readdirSync(alice.profile, { recursive: true })) {
    const path = join(alice.profile, name);
    const bytes = statSync(path).isFile() ? readFileSync(path) : Buffer.of();
    assert.ok(!bytes.includes(secret) && !bytes.includes(secret.toString("hex")), name);
  }
});
