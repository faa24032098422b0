import assert from "node:assert/strict";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { DAY, HOUR, MINUTE, SECOND, systemClock } from "#dist/src/common/clock.js";
import { PAYMENT_STATUS } from "#dist/src/lightning/dcrlnd/api.js";
import { ATOM } from "#dist/src/lightning/wallet.js";
import { eventually } from "../support/basics.js";
import { skippingClock, testClient } from "../support/clients.js";
import { assertLedger, bought, paidBy, paidPair, sumOf, walletOf } from "../support/lightning-relay.js";
import { newRv, openSession } from "../support/relay.js";

const patient = { timeout: 60 };
const numbers = (count) => Array.from({ length: count }, (_, i) => String(i));
const send = (user, text, options) => user.send({ to: "bob", text }, options);
const inFlight = (node) => [...node.payments.values()].filter(({ status }) => status === PAYMENT_STATUS.inFlight);

async function assertReceived(user, texts) {
  for (const text of texts) assert.equal((await user.next("pm")).text, text);
}

/** A day's spending starts again at 00:00 UTC, so if that is near, this clock is already past it. */
function oneDayClock() {
  const clock = skippingClock(systemClock);
  const left = DAY - (clock.now() % DAY);
  if (left < 5 * MINUTE) clock.skip(left);
  return clock;
}

/** Makes the next call of a node's handler go through `replacement`, which is also given the real one. */
function intercept(node, name, replacement) {
  const real = node.handlers[name];
  node.handlers[name] = (...args) => {
    node.handlers[name] = real;
    return replacement(() => real(...args));
  };
}

test("payments overlap within maxpushinvoices, letters stay in order, and the ledger has it all", async (t) => {
  const { alice, bob } = await paidPair(t, { maxpushinvoices: 5 }, { clock: oneDayClock() });
  const { session } = alice.core.link;
  const pushed = t.mock.method(session, "push");
  const posted = t.mock.method(alice.core.link.postage, "push");
  alice.node.fee = 1001n;
  // The first payment is held while the four behind it go through.
  const release = alice.node.holdPayments();
  const first = send(alice, "first");
  await eventually(() => inFlight(alice.node).length);
  alice.node.holdPayments()();
  const before = alice.node.paid.length;
  const rest = numbers(40).map((text) => send(alice, text));
  await eventually(() => alice.node.paid.length === before + 4);
  assert.equal(pushed.mock.callCount(), 0);
  release();
  await Promise.all([first, ...rest]);

  assert.deepEqual(
    pushed.mock.calls.map((call) => call.arguments[0]),
    posted.mock.calls.map((call) => call.arguments[1].rv),
  );
  assert.equal(alice.core.link.session, session);
  await assertReceived(bob, ["first", ...numbers(40)]);
  await bob.settle();
  await alice.settle();
  const rows = await alice.wallet.spent();
  assertLedger(rows, alice.node);
  const bytes = pushed.mock.calls.slice(0, 41).reduce((sum, call) => sum + call.arguments[1].length, 0);
  const milliatoms = String(bytes * 100 + 41 * 1001);
  assert.deepEqual(rows[0], { id: bob.id, nick: "bob", kind: "message", count: 41, milliatoms, fee: "41041" });
  assert.equal(sumOf(await alice.wallet.spent({ by: "contact" })), sumOf(rows));
  assert.equal((await alice.wallet.balance()).spentToday, String(sumOf(rows)));
  // Three RVs belong to the key exchange, and the window looks at most six past the last of 41.
  assert.ok((await bought(bob, "subscription")) <= 41 + 3 + 6);
});

test("a conversation pays for one RV a message, and for none again after a restart", async (t) => {
  const { alice, bob } = await paidPair(t);
  const before = await bought(bob, "subscription");
  for (const text of numbers(3)) {
    await send(alice, text);
    await bob.next("pm");
    await bob.send({ to: "alice", text });
    await alice.next("pm");
  }
  await bob.settle();
  assert.equal(await bought(bob, "subscription"), before + 3);
  await bob.stop();
  bob.node.calls.length = 0;
  await (await bob.start()).settle();
  assert.deepEqual(bob.node.calls, []);
});

test("with the wallet locked, down, empty or cut off, messages wait and then go by themselves", async (t) => {
  const faults = { locked: /dcrlncli unlock/, down: /start it/, "no-funds": /add funds/, "no-route": /no route/ };
  const { alice, bob } = await paidPair(t);
  let sent = 0;
  for (const [fault, why] of Object.entries(faults)) {
    await alice.node.setFault(fault);
    for (const { state, reason } of await Promise.all(numbers(12).map((text) => send(alice, text)))) {
      assert.equal(state, "queued");
      assert.match(reason, why);
    }
    const { problem, queued } = await alice.status();
    assert.match(problem, why);
    assert.equal(queued, 12);
    await alice.node.setFault();
    await assertReceived(bob, numbers(12));
    await alice.settle();
    assert.equal((await alice.status()).problem, undefined);
    sent += 12;
    assert.equal(await bought(alice, "message"), sent);
    assertLedger(await alice.wallet.spent(), alice.node);
  }
});

test("a relay whose node is down is named as the cause, for pushes and for RVs", async (t) => {
  const { alice, bob, hub } = await paidPair(t);
  await hub.setFault("down");
  const named = /its Lightning node may be down; tell its operator/;
  for (const { core } of [alice, bob]) await core.link.session.close();
  assert.match((await send(alice, "waiting")).reason, named);
  assert.match((await alice.status()).problem, named);
  const { link } = bob.core;
  const change = { add: [{ rv: newRv(), prepaid: true }], del: [], markPaid: [{ rv: newRv() }] };
  let session;
  for (const expected of [{ code: "offline" }, named]) {
    session = await eventually(() => link.session !== session && link.session);
    await assert.rejects(link.postage.subscribe(session, change), expected);
  }
  await hub.setFault();
  for (const { core } of [alice, bob]) core.waits.retryNow();
  await assertReceived(bob, ["waiting"]);
});

test("what is paid for still arrives while the wallet is down", async (t) => {
  const { alice, bob } = await paidPair(t);
  await bob.stop();
  await send(alice, "paid for");
  await bob.node.setFault("down");
  await bob.start();
  await bob.invite();
  await assertReceived(bob, ["paid for"]);
});

test("a payment that was in flight when the wallet went away is found, not made again", async (t) => {
  const { alice, bob } = await paidPair(t);
  const release = alice.node.holdPayments();
  const sent = numbers(3).map((text) => send(alice, text));
  await eventually(() => inFlight(alice.node).length === 3);
  await alice.node.setFault("down");
  await Promise.all(sent);
  release();
  await alice.node.setFault();
  alice.core.waits.retryNow();
  await assertReceived(bob, numbers(3));
  assert.equal(await bought(alice, "message"), 3);
  assertLedger(await alice.wallet.spent(), alice.node);
});

test("a payment that hangs is reported, and waited for", async (t) => {
  const timers = new Set();
  const after = (ms, task) => {
    if (ms === 20 * SECOND) timers.add(task);
    return systemClock.after(ms, task);
  };
  const { alice, bob } = await paidPair(t, {}, { clock: { ...systemClock, after } });
  const release = alice.node.holdPayments();
  timers.clear();
  const sent = send(alice, "slow");
  await eventually(() => inFlight(alice.node).length);
  for (const expire of timers) expire();
  assert.match((await sent).reason, /still under way/);
  release();
  alice.core.waits.retryNow();
  await assertReceived(bob, ["slow"]);
  assert.equal(await bought(alice, "message"), 1);
});

test("a payment that stays under way holds no message for ever, and is counted if it ends", async (t) => {
  const clock = oneDayClock();
  const { alice, bob } = await paidPair(t, {}, { clock });
  const release = alice.node.holdPayments();
  const sent = send(alice, "first");
  await eventually(() => inFlight(alice.node).length);
  alice.node.holdPayments()();
  await alice.node.setFault("down");
  await sent;
  clock.skip(2 * MINUTE);
  await alice.node.setFault();
  await send(alice, "second", patient);
  await assertReceived(bob, ["first", "second"]);
  assert.equal(await bought(alice, "message"), 2);
  assert.equal(inFlight(alice.node).length, 1);
  // It weighs on the budget of its own day alone.
  const { purse, ledger } = alice.client.payments;
  assert.throws(() => purse.checkBudget(purse.budget - ledger.today, 0n), { code: "limit" });
  clock.skip(DAY);
  purse.checkBudget(purse.budget, 0n);
  clock.skip(-DAY);
  release();
  await eventually(async () => (await bought(alice, "message")) === 3);
});

test("a lost reply costs nothing, and a later push of the same blob is really stored", async (t) => {
  const { alice, relay } = await paidPair(t);
  const reader = await openSession(t, relay.address);
  const rv = newRv();
  await alice.core.link.postage.subscribe(alice.core.link.session, { add: [], del: [], markPaid: [{ rv }] });
  await reader.subscribe({ add: [rv] });
  const { session } = alice.core.link;
  const { push } = session;
  session.push = async (...args) => {
    await push.apply(session, args);
    await session.close();
    throw await session.closed;
  };
  const before = alice.node.paid.length;
  alice.core.outbox.post({ rv, blob: Buffer.alloc(100), purpose: "invite" }, "tag");
  (await reader.take())[0].ack();
  await alice.settle();
  assert.notEqual(alice.core.link.session, session);
  assert.equal(alice.node.paid.length, before + 1);

  await reader.caughtUp();
  alice.core.outbox.repeat("tag");
  await reader.take();
  assert.equal(alice.node.paid.length, before + 2);
});

test("a relay that disowns payments gets only so many more", async (t) => {
  const { alice, hub } = await paidPair(t);
  const { lookupInvoice } = hub.handlers;
  hub.handlers.lookupInvoice = (request) => ({ ...lookupInvoice(request), paid: 1n });
  let result;
  do result = await send(alice, "again");
  while (/has not been paid/.test(result.reason));
  assert.match(result.reason, /disowned 64 payments/);
  assert.ok((await bought(alice, "message")) <= 64 + 8);
});

test("rates above the ceiling and spending past the budget wait for the user's word", async (t) => {
  const clock = oneDayClock();
  const { alice, bob, relay } = await paidPair(t, {}, { clock });
  await relay.restart({ pushpayrate: 900, subpayrate: 9000 });
  await eventually(() => [alice, bob].every(({ core }) => core.link.session?.properties.pushpayrate === 900n));
  assert.match((await send(alice, "0")).reason, /asks 900 milli-atoms for a byte.*config set maxpushrate 900$/);
  assert.equal(await bought(alice, "message"), 0);
  await alice.config.set({ key: "maxpushrate", value: "900" });
  await assertReceived(bob, ["0"]);
  await eventually(async () => /config set maxsubrate 9000$/.test((await bob.status()).problem));
  await bob.config.set({ key: "maxsubrate", value: "9000" });
  await alice.config.set({ key: "maxsubrate", value: "9000" });

  const budget = BigInt((await alice.wallet.balance()).spentToday) / ATOM + 2000n;
  await alice.config.set({ key: "dailybudget", value: String(budget) });
  const results = await Promise.all(numbers(12).map((text) => send(alice, text)));
  assert.match(results.at(-1).reason, /daily budget .*config set dailybudget/);
  assert.ok(sumOf(await alice.wallet.spent({ days: 1 })) <= budget * ATOM);
  await alice.config.set({ key: "dailybudget" });
  await assertReceived(bob, numbers(12));
  await assert.rejects(alice.config.set({ key: "dailybudget", value: "0.5 DCR" }), { code: "usage" });

  await alice.settle();
  clock.skip(DAY);
  assert.deepEqual(await alice.wallet.spent({ days: 1 }), []);
  assert.equal((await alice.wallet.balance()).spentToday, "0");
  assertLedger(await alice.wallet.spent({ days: 3 }), alice.node);
});

test("an invoice of another node, or with an amount, is not paid", async (t) => {
  const { alice, bob, hub, relay } = await paidPair(t);
  const { addInvoice } = hub.handlers;
  const before = alice.node.paid.length;
  for (const [make, why] of [
    [bob.node.handlers.addInvoice, /not from the Lightning node that it announces/],
    [(request) => addInvoice({ ...request, amount: "5000000" }), /names an amount/],
  ]) {
    hub.handlers.addInvoice = make;
    await relay.restart({ serverlnnode: hub.pubkey });
    await eventually(async () => why.test((await send(alice, "hello")).reason));
  }
  assert.equal(alice.node.paid.length, before);
});

test("an invoice that is cancelled or about to expire is replaced", async (t) => {
  const { alice, bob, hub } = await paidPair(t);
  intercept(alice.node, "decodeInvoice", (real) => {
    const invoice = real();
    hub.handlers.cancelInvoice({ hash: Buffer.from(invoice.hash, "hex") });
    return invoice;
  });
  assert.match((await send(alice, "0")).reason, /cancelled or used/);
  intercept(alice.node, "decodeInvoice", (real) => ({ ...real(), lifetime: 5 }));
  const attempts = alice.node.payments.size;
  await send(alice, "1", patient);
  await assertReceived(bob, ["0", "1"]);
  assert.equal(alice.node.payments.size, attempts + 2);
});

test("paid RVs are paid again when they lapse, and when the relay has lost its records", async (t) => {
  const clock = skippingClock(systemClock);
  const { alice, bob, relay } = await paidPair(t, {}, { clock });
  const listening = bob.core.subscriptions.size;
  const before = await bought(bob, "subscription");
  await relay.stop();
  for (const name of readdirSync(relay.root))
    if (name !== "identity.json") rmSync(join(relay.root, name), { recursive: true });
  await relay.start();
  await send(alice, "hello", patient);
  await assertReceived(bob, ["hello"]);
  await bob.settle();
  assert.equal(await bought(bob, "subscription"), before + listening + 1);

  await alice.stop();
  await bob.stop();
  clock.skip(7 * DAY - HOUR);
  await (await bob.start()).settle();
  assert.equal(await bought(bob, "subscription"), before + listening + 1);
  await bob.stop();
  clock.skip(2 * HOUR);
  await (await bob.start()).settle();
  assert.ok((await bought(bob, "subscription")) >= before + 2 * listening + 1);
});

test("prices under an atom are paid as one, and a price of nothing needs no wallet", async (t) => {
  const { alice, bob, relay, hub } = await paidPair(t, { pushpayrate: 0, pushpayrateminmatoms: 1, subpayrate: 1 });
  assert.ok(alice.node.paid.every(({ amount }) => amount === ATOM));
  assert.equal(alice.client.payments.pushCost(5000), ATOM);
  await relay.restart({ ...paidBy(hub), pushpayrateminmatoms: 0, subpayrate: 0 });
  await Promise.all([alice.wallet.disconnect(), bob.wallet.disconnect()]);
  for (const text of numbers(2)) await send(alice, text, patient);
  await assertReceived(bob, numbers(2));
});

test("a guest with no wallet fetches a prepaid invite, and answers it once it has one", async (t) => {
  const { alice, bob, relay } = await paidPair(t);
  const { key } = await alice.invite({ key: true });
  const carol = await testClient(t, relay, "carol");
  const { nick, state, reason } = await carol.accept({ text: key });
  assert.deepEqual([nick, state], ["alice", "queued"]);
  assert.match(reason, /^this relay is paid for by Lightning and no wallet is connected; run: waypost wallet connect/);
  await carol.wallet.connect(walletOf(bob.node));
  assert.equal((await carol.next("contact")).from, alice.id);
});
