import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { DAY, HOUR, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { WaypostError } from "#dist/src/common/errors.js";
import { openDcrlnd } from "#dist/src/lightning/dcrlnd.js";
import { eventually } from "../support/basics.js";
import { startLightning } from "../support/lightning.js";
import { newRv, openSession, testRelay } from "../support/relay.js";
import { latch, manualClock, testCore } from "../support/relay-core.js";

const UNPAID = { Error: "invoice payment error on RM push", NextInvoice: "" };
const BLOB = Buffer.alloc(50, "b");
const COST = 5000n;

async function network(t, clock) {
  const lightning = await startLightning({ clock });
  const [node, customer] = lightning.nodes;
  const [payee, wallet] = await Promise.all([{ ...node, macaroon: node.invoiceMacaroon }, customer].map(openDcrlnd));
  t.after(async () => {
    for (const each of [payee, wallet]) each.close();
    await lightning.stop();
  });
  const hashOf = async (invoice) => (await wallet.decodeInvoice(invoice)).hash;
  /** Gives the payment hash, as a push carries it. */
  async function pay(invoice, amount = COST) {
    await wallet.pay(invoice, { amount });
    return Buffer.from(await hashOf(invoice), "hex");
  }
  return { node, payee, hashOf, pay };
}

async function paidRelay(t, settings) {
  const clock = manualClock();
  const money = await network(t, clock);
  const relay = await testCore(t, { payscheme: "dcrln", pinglimit: "30d", ...settings }, { clock, payee: money.payee });
  const invoice = async (client, Action) =>
    (await client.request("getinvoice", { PaymentScheme: "dcrln", Action })).Invoice;
  const buy = async (client, action, amount) => money.pay(await invoice(client, action), amount);
  return { ...relay, ...money, invoice, buy, alice: await relay.connect() };
}

test("a payment buys one push, and a resend of that push costs nothing", async (t) => {
  const { alice, connect, buy, pay, store, counts } = await paidRelay(t);
  const [rv, other] = [newRv(), newRv()];
  const payment = await buy(alice, "push");
  const { Error: error, NextInvoice } = await alice.push(rv, BLOB, payment);
  assert.equal(error, "");
  assert.equal((await (await connect()).push(rv, BLOB, payment)).Error, "");
  assert.deepEqual(await alice.push(other, BLOB, payment), UNPAID);
  assert.deepEqual(await alice.push(rv, Buffer.alloc(50, "c"), payment), UNPAID);
  assert.equal((await store.totals()).blobs, 1);

  // With one invoice open, a push that names none means that one.
  await pay(NextInvoice);
  assert.equal((await alice.push(other, BLOB)).Error, "");
  assert.deepEqual([counts.payments, counts.paid_milliatoms], [2, 10_000]);
});

test("an unpaid, underpaid, unknown or expired invoice gets the exact error, and the session stays", async (t) => {
  const { alice, invoice, hashOf, buy, clock, store } = await paidRelay(t, { pushpaymentlifetime: 900 });
  const stale = await buy(alice, "push");
  await clock.advance(902 * SECOND);
  const open = Buffer.from(await hashOf(await invoice(alice, "push")), "hex");
  const short = await buy(alice, "push", COST - 1n);
  for (const payment of [null, open, short, stale, randomBytes(32), randomBytes(5)])
    assert.deepEqual(await alice.push(newRv(), BLOB, payment), UNPAID);
  assert.equal((await store.totals()).blobs, 0);
  assert.equal((await alice.push(newRv(), "x", short)).Error, "");
});

test("of connections that race with one payment, one wins", async (t) => {
  const { alice, connect, buy, store } = await paidRelay(t);
  const [clients, payment] = [[alice, await connect(), await connect()], await buy(alice, "push")];
  const replies = await Promise.all(clients.map((client) => client.push(newRv(), BLOB, payment)));
  assert.deepEqual(replies.map(({ Error: error }) => error).sort(), ["", UNPAID.Error, UNPAID.Error]);
  assert.equal((await store.totals()).blobs, 1);
});

test("paid pushes are stored in the order sent, whichever invoice is looked up first", async (t) => {
  const { alice, buy, payee, meddle } = await paidRelay(t);
  const [rvs, order, second] = [[newRv(), newRv()], [], latch()];
  const payments = [await buy(alice, "push"), await buy(alice, "push")];
  const lookUp = payee.lookupInvoice.bind(payee);
  payee.lookupInvoice = (hash) =>
    hash === payments[0].toString("hex") ? second.opened.then(() => lookUp(hash)) : lookUp(hash).finally(second.open);
  meddle("put", (call, { rv }) => order.push(rv) && call());
  await Promise.all(rvs.map((rv, i) => alice.push(rv, BLOB, payments[i])));
  assert.deepEqual(order, rvs);
});

test("a fault of the node or the store is not called unpaid, and the payment stays good", async (t) => {
  const { alice, buy, node, meddle, clock, counts } = await paidRelay(t);
  const [rv, payment] = [newRv(), await buy(alice, "push")];
  async function refused(counter) {
    const reply = alice.push(rv, BLOB, payment);
    await eventually(() => counts[counter]);
    await clock.advance(2 * SECOND);
    assert.match((await reply).Error, /try again later/);
  }
  const mend = meddle("put", () => Promise.reject(new WaypostError("storage", "down")));
  await refused("store_errors");
  mend();
  node.fault = "locked";
  await refused("wallet_errors");
  node.fault = undefined;
  assert.equal((await alice.push(rv, BLOB, payment)).Error, "");
});

test("a session holds a limited number of invoices, which are cancelled when it ends", async (t) => {
  const { alice, invoice, hashOf, pay, payee, clock } = await paidRelay(t, { maxpushinvoices: 2 });
  const ask = () => Promise.all(["push", "push", "sub"].map((action) => invoice(alice, action)));
  await ask();
  await clock.advance(HOUR - 15 * SECOND);
  const invoices = await ask();
  await pay(invoices[0]);
  await assert.rejects(invoice(alice, "push"), /closed the connection/);
  const states = () => Promise.all(invoices.map(async (each) => (await payee.lookupInvoice(await hashOf(each))).state));
  await eventually(async () => !(await states()).includes("open"));
  assert.deepEqual(await states(), ["settled", "cancelled", "cancelled"]);
});

test("subscriptions are paid once for anyone, by Add or MarkPaid, until they expire", async (t) => {
  const { alice, connect, buy, invoice, clock, store } = await paidRelay(t);
  const [mine, guests] = [newRv(), newRv()];
  const payment = await buy(alice, "sub", 2999n);
  assert.deepEqual(await alice.subscribe(), { NextInvoice: "", Error: "" });
  const paid = await alice.subscribe([mine, mine], [], [guests]);
  assert.match(paid.NextInvoice, /^lnsdcr/);
  assert.deepEqual(await alice.subscribe([mine]), { NextInvoice: "", Error: "" });
  assert.deepEqual(await alice.push(guests, "x", payment), UNPAID);
  await alice.push(guests, BLOB, await buy(alice, "push"));
  assert.deepEqual(await alice.owed(), []);
  await assert.rejects(invoice(alice, "sub"), /closed the connection/);

  const guest = await connect();
  await guest.subscribe([guests]);
  assert.deepEqual((await guest.delivery()).Payload, BLOB);
  await clock.advance(7 * DAY);
  await eventually(async () => (await clock.advance(10 * MINUTE)) ?? (await store.unpaid([guests])).length);
  assert.equal((await guest.subscribe([guests])).Error, `unpaid subscription to RV ${guests}`);
});

test("the first unpaid RV is named, nothing is subscribed, and the session ends", async (t) => {
  const { alice, connect, buy, store, core } = await paidRelay(t);
  const rvs = [newRv(), newRv(), newRv()];
  await buy(alice, "sub", 1999n);
  assert.deepEqual(await alice.subscribe(rvs.slice(0, 2), [], rvs.slice(2)), {
    NextInvoice: "",
    Error: `unpaid subscription to RV ${rvs[1]}`,
  });
  assert.equal(core.gauges.subscriptions, 0);
  await alice.closed;
  assert.deepEqual(await store.unpaid(rvs), rvs.slice(1));

  // Nor does a subscription invoice that was spent on a push buy any.
  const bob = await connect();
  assert.equal((await bob.push(newRv(), BLOB, await buy(bob, "sub"))).Error, "");
  assert.equal((await bob.subscribe([rvs[1]])).Error, `unpaid subscription to RV ${rvs[1]}`);
});

test("a paid relay starts with invoice.macaroon alone, and announces its node and rates", async (t) => {
  const { node, pay } = await network(t);
  const lightning = { lnrpchost: node.host, lntlscert: node.cert, lnmacaroonpath: node.invoiceMacaroon };
  const relay = await testRelay(t, { payscheme: "dcrln", pushpayrate: 500, pushpayratebytes: 10, ...lightning });
  const session = await openSession(t, relay.address);
  assert.deepEqual([session.properties.serverlnnode, session.properties.pushpayrate], [node.pubkey, 500n]);
  const { nextInvoice } = await session.push(newRv(), BLOB, await pay(await session.getInvoice("push"), 2500n));
  await assert.rejects(session.push(newRv(), BLOB, await pay(nextInvoice, 2499n)), { code: "payment" });
  await relay.stop();
});
