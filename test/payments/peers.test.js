import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DAY, HOUR, systemClock } from "#dist/src/common/clock.js";
import { openDcrlnd } from "#dist/src/lightning/dcrlnd.js";
import { ATOM, DCR, MIN_INVITE_FUNDS, needsNewInvoice } from "#dist/src/lightning/wallet.js";
import { eventually, tempDir } from "../support/basics.js";
import { quiet, skippingClock, testClient } from "../support/clients.js";
import { assertLedger, bought, paidPair, walletOf } from "../support/lightning-relay.js";

const FREE = { payscheme: "free" };
const patient = { timeout: 60 };
const tipBob = (alice, atoms, options) => alice.tip({ to: "bob", atoms: String(atoms) }, options);

async function walletAt(t, node) {
  const wallet = await openDcrlnd(node);
  t.after(() => wallet.close());
  return wallet;
}

/** Gives a tip without waiting for the answer. */
async function leaveTip(alice, atoms) {
  const before = alice.client.payments.tips.pending;
  const stop = new AbortController();
  const given = tipBob(alice, atoms, { signal: stop.signal }).catch(() => {});
  await eventually(() => alice.client.payments.tips.pending > before);
  stop.abort();
  await given;
  await alice.settle();
}

test("a tip is paid, shown to both and put in the ledger", async (t) => {
  const { alice, bob } = await paidPair(t);
  const { reason: _, ...result } = await tipBob(alice, 5000, patient);
  assert.deepEqual(result, { id: bob.id, nick: "bob", milliatoms: "5000000", state: "paid" });
  const { from, milliatoms } = await bob.next("tip");
  assert.deepEqual([from, milliatoms], [alice.id, "5000000"]);
  assert.equal((await alice.history({ with: "bob" })).at(-1).to, bob.id);
  await quiet(alice, bob);
  const rows = await alice.wallet.spent();
  assert.deepEqual(rows[0], { id: bob.id, nick: "bob", kind: "tip", count: 1, milliatoms: "5000000", fee: "0" });
  assertLedger(rows, alice.node);
});

test("a tip goes through although the two are never online together", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  await bob.stop();
  await leaveTip(alice, 70);
  assert.equal((await alice.status()).tips, 1);
  await alice.stop();
  for (const user of [bob, alice, bob, alice, bob]) {
    await (await user.start()).settle();
    if (user === bob && alice.node.paid.length) assert.equal(bob.all("tip").length, 1);
    await user.stop();
  }
  assert.deepEqual(
    alice.node.paid.map(({ amount }) => amount),
    [70n * ATOM],
  );
});

test("a pending tip is dropped, and says so, after a restore and when its contact goes", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  await bob.stop();
  await leaveTip(alice, 70);
  alice.core.values.set("birthmark", "another file");
  await quiet(await alice.restart(), await bob.start());
  assert.match((await alice.next("warning")).text, /tip of 70 atoms to bob is dropped/);

  await bob.stop();
  const refused = assert.rejects(tipBob(alice, 80, patient), { code: "payment", message: /no longer a contact/ });
  await eventually(() => alice.client.payments.tips.pending);
  await alice.contact.block({ who: "bob" });
  await refused;
  assert.deepEqual(alice.node.paid, []);
});

test("a tip waits for a route and for the payee's wallet, and asks again for an invoice that expired", async (t) => {
  const clock = skippingClock(systemClock);
  const { alice, bob } = await paidPair(t, FREE, { clock });
  await bob.node.setFault("locked");
  await leaveTip(alice, 70);
  await eventually(async () => /unlock/.test((await bob.status()).problem));
  await alice.node.setFault("no-route");
  await bob.node.setFault();
  await eventually(async () => /no route/.test((await alice.status()).problem));
  for (const invoice of bob.node.invoices.values()) invoice.lifetime = 3600;
  clock.skip(2 * HOUR);
  await bob.restart();
  await alice.node.setFault();
  assert.equal((await bob.next("tip")).milliatoms, "70000");
  assert.equal(bob.node.invoices.size, 2);
  assert.equal(alice.node.paid.length, 1);
});

test("a tip that cannot be paid says why, and costs nothing", async (t) => {
  const clock = skippingClock(systemClock);
  const { alice, bob } = await paidPair(t, FREE, { clock });
  const refused = (atoms, code, message) => assert.rejects(tipBob(alice, atoms, patient), { code, message });
  await refused(0, "usage", /at least 1 atom/);
  await refused("9999999999999999", "payment", /can send only 500,000,000 atoms/);
  await refused((2n * DCR) / ATOM, "limit", /daily budget/);
  bob.node.inbound = ATOM;
  await refused(70, "payment", /they gave no invoice/);
  assert.match((await bob.next("warning")).text, /tip of 70 atoms could not be taken: .*cannot receive/);
  bob.node.inbound = DCR;
  const { addInvoice } = bob.node.handlers;
  bob.node.handlers.addInvoice = (request) => addInvoice({ ...request, amount: "70001" });
  await refused(70, "payment", /invoice is for 70.001 atoms, and the price is 70 atoms/);
  await bob.wallet.disconnect();
  await refused(70, "payment", /need a wallet/);

  await bob.stop();
  await leaveTip(alice, 80);
  clock.skip(3 * DAY + HOUR);
  await alice.restart();
  await alice.next("warning", ({ text }) => /tip of 80 atoms .* three days/.test(text));
  await alice.wallet.disconnect();
  await refused(70, "payment", /^no wallet is connected; run: waypost wallet connect/);
  assert.equal(alice.node.payments.size, 0);
});

test("a contact gets 60 invoices for tips an hour, and an invoice that nobody asked for is not paid", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  for (let Tag = 0; Tag < 65; Tag++)
    alice.core.outbox.send(bob.id, "getinvoice", { PayScheme: "dcrln", MilliAtoms: ATOM, Tag });
  await quiet(alice, bob);
  assert.equal(bob.node.invoices.size, 60);
  assert.equal(alice.node.payments.size, 0);
});

test("a request repeated while the payee was away gets the open invoice, or a new one for one that is gone", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  const ask = async () => {
    await bob.stop();
    alice.core.outbox.send(bob.id, "getinvoice", { PayScheme: "dcrln", MilliAtoms: ATOM, Tag: 7 });
    await alice.settle();
    await bob.start();
    const sent = t.mock.method(bob.core.outbox, "send");
    await bob.settle();
    return sent.mock.calls.map((call) => call.arguments[2].Invoice);
  };
  const first = await ask();
  assert.deepEqual(await ask(), first);
  await bob.stop();
  const [invoice] = bob.node.invoices.values();
  bob.node.handlers.cancelInvoice(invoice);
  const third = await ask();
  assert.deepEqual(
    [...first, ...third],
    [...bob.node.invoices.values()].map(({ request }) => request),
  );
  assert.equal(third.length, 1);
});

test("a key is paid once, whatever the invoice, also across a stop in mid-payment", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  const payee = await walletAt(t, bob.node);
  const invoice = async (amount) => (await payee.addInvoice({ amount })).request;
  const pay = (key, invoice) =>
    alice.client.payments.pay({ key, invoice, peer: bob.id, kind: "download", atMost: 9n * ATOM });

  const offers = await Promise.all([invoice(9n * ATOM), invoice(8n * ATOM)]);
  for (const { amount } of await Promise.all(offers.map((offer) => pay("chunk 1", offer))))
    assert.equal(amount, 9n * ATOM);
  for (const bad of [offers[0], await invoice(9n * ATOM + 1n), await invoice(0n), "free invoice"])
    await assert.rejects(pay("chunk 2", bad), needsNewInvoice);
  assert.equal(await alice.client.payments.paid("chunk 2"), undefined);

  const release = alice.node.holdPayments();
  const cut = assert.rejects(pay("chunk 2", await invoice(2n * ATOM)));
  await eventually(() => alice.node.payments.size === 2);
  await alice.restart();
  await cut;
  const again = pay("chunk 2", offers[1]);
  release();
  assert.equal((await again).amount, 2n * ATOM);

  alice.client.payments.forget("chunk ");
  await assert.rejects(pay("chunk 1", offers[0]), needsNewInvoice);
  await pay("chunk 1", offers[1]);
  assert.equal(await bought(alice, "download"), 3);
  assertLedger(await alice.wallet.spent(), alice.node);
});

test("bills past 256 wait their turn, and an open one gets its invoice again", async (t) => {
  const { alice, bob } = await paidPair(t, FREE);
  const issued = [];
  const settled = [];
  const bill = bob.client.payments.biller("chunk", {
    lifetimeMs: HOUR,
    issued: ({ subject }, invoice) => issued.push({ subject, invoice }),
    settled: ({ subject }, paid) => settled.push([subject, paid]),
    failed: (_, reason) => assert.fail(reason),
  });
  for (let i = 0; i < 258; i++) bill({ peer: alice.id, subject: String(i), amount: ATOM });
  await bob.settle();
  assert.equal(issued.length, 256);
  const [first] = issued.splice(0);
  bill({ peer: alice.id, subject: first.subject, amount: ATOM });
  assert.deepEqual(issued, [first]);
  await (await walletAt(t, alice.node)).pay(first.invoice);
  await eventually(() => issued.length === 2);
  assert.deepEqual([issued[1].subject, settled], ["256", [[first.subject, ATOM]]]);
});

test("invite funds are kept without a wallet, and redeemed once they are confirmed", async (t) => {
  const { alice, bob, network, relay } = await paidPair(t);
  await assert.rejects(alice.invite({ funds: "5" }), { message: /at least 24120/ });
  await assert.rejects(alice.invite({ funds: String((2n * DCR) / ATOM) }), { code: "limit" });
  const { text, key } = await alice.invite({ funds: String(MIN_INVITE_FUNDS / ATOM), key: true });
  assert.equal(await bought(alice, "invite-funds"), 1);

  const carol = await testClient(t, relay, "carol");
  assert.equal((await carol.accept({ text: key })).funds, true);
  assert.equal((await carol.next("invite-funds")).nick, "alice");
  await carol.restart();
  assert.equal((await carol.status()).inviteFunds, 1);
  await assert.rejects(carol.wallet.redeem(), { message: /no wallet is connected/ });
  await carol.wallet.connect(walletOf(bob.node));
  await assert.rejects(carol.wallet.redeem(), { code: "payment", message: /not confirmed yet/ });
  network.mine();
  const [{ state, milliatoms }] = await carol.wallet.redeem();
  assert.deepEqual([state, milliatoms], ["redeemed", (await carol.wallet.balance()).unconfirmed]);
  assert.deepEqual(await carol.wallet.redeem(), []);

  await bob.accept({ text });
  assert.equal((await bob.wallet.redeem({ discard: true }))[0].state, "discarded");
  assert.equal((await bob.status()).inviteFunds, undefined);
});

test("an invite carries a group and funds, and no coins move for one that cannot be written", async (t) => {
  const { alice, relay } = await paidPair(t, FREE);
  const carol = await testClient(t, relay, "carol");
  await alice.group.new({ name: "team" });
  const folder = tempDir();
  const invite = { file: join(folder, "carol.invite"), group: "team", funds: "30000" };
  const { onChain } = await alice.wallet.balance();
  await assert.rejects(alice.invite({ ...invite, group: "nothing" }), { code: "not-found" });
  await assert.rejects(alice.invite({ ...invite, file: join(folder, "no", "such") }), { code: "not-found" });
  await assert.rejects(alice.invite({ ...invite, file: folder }), /is a folder/);
  assert.ok(BigInt(onChain) > 0n);
  assert.deepEqual([(await alice.wallet.balance()).onChain, readdirSync(folder)], [onChain, []]);

  await alice.invite(invite);
  await assert.rejects(alice.invite({ file: invite.file }), /carries funds/);
  assert.equal((await carol.accept({ file: invite.file })).funds, true);
  assert.equal((await carol.next("group-invite")).name, "team");
  assert.equal((await carol.status()).inviteFunds, 1);
});
