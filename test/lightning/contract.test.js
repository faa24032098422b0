// What a wallet does, on the pretend network and on real dcrlnd nodes. For the latter, set
//   WAYPOST_LN_PAYER, WAYPOST_LN_PAYEE  HOST:PORT,TLS_CERT,ADMIN_MACAROON (invoice.macaroon must be beside it)
//   WAYPOST_LN_MINE                     a shell command that mines a block; without it, invite funds are skipped
// The two need a channel between them, the payer needs coins on chain, and nothing else may use them meanwhile.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { HOUR, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { openDcrlnd } from "#dist/src/lightning/dcrlnd.js";
import { ATOM, DCR, MIN_INVITE_FUNDS } from "#dist/src/lightning/wallet.js";
import { eventually } from "../support/basics.js";
import { realLightning, startLightning } from "../support/lightning.js";

const UNKNOWN_HASH = "5a".repeat(32);

const fails = (promise, reason, message = /./) => assert.rejects(promise, { code: "payment", reason, message });

function contract(start) {
  const opened = [];
  let network;
  let payer;
  let payee;
  /** The payee's node, with only `invoice.macaroon`. */
  let relay;

  async function open(settings) {
    const wallet = await openDcrlnd(settings);
    opened.push(wallet);
    return wallet;
  }

  before(async () => {
    network = await start();
    const [first, second] = network.nodes;
    [payer, payee, relay] = await Promise.all(
      [first, second, { ...second, macaroon: second.invoiceMacaroon }].map(open),
    );
    assert.notEqual((await payer.info()).network, "mainnet", "these tests spend coins");
  });

  after(() => {
    for (const wallet of opened) wallet.close();
    return network.stop();
  });

  test("describes the node and its balances", async () => {
    const info = await payer.info();
    assert.match(info.key, /^0[23][\da-f]{64}$/);
    assert.match(info.version, /^\d+\.\d+/);
    assert.match(info.network, /^(simnet|testnet)/);
    assert.ok(info.synced && info.height > 0 && info.activeChannels > 0);
    const { channels, sendable, onChain } = await payer.balance();
    assert.ok(sendable > 0n && sendable <= channels && onChain > 0n);
    assert.ok((await payee.balance()).receivable > 0n);
  });

  test("knows nothing of an unknown hash", async () => {
    assert.equal(await relay.lookupInvoice(UNKNOWN_HASH), undefined);
    await relay.addInvoice(); // a node words this differently once it has an invoice
    assert.equal(await relay.lookupInvoice(UNKNOWN_HASH), undefined);
    assert.equal(await relay.watchInvoice(UNKNOWN_HASH), undefined);
    assert.equal(await relay.cancelInvoice(UNKNOWN_HASH), true);
    assert.equal(await payer.lookupPayment(UNKNOWN_HASH), undefined);
    assert.equal(await payer.isPaying(UNKNOWN_HASH), false);
  });

  test("invoice.macaroon learns the node's key, and can neither ask for more nor pay", async () => {
    assert.equal(await relay.nodeKey(), (await payee.info()).key);
    await fails(relay.info(), "permission", /admin\.macaroon/);
    await fails(relay.balance(), "permission");
    await fails(relay.pay((await payer.addInvoice()).request, { amount: ATOM }), "permission");
  });

  test("pays an invoice with no amount, to the milli-atom, once", async () => {
    const { hash, request } = await relay.addInvoice();
    const { expiresAt, ...decoded } = await payer.decodeInvoice(request);
    assert.deepEqual(decoded, { hash, payee: (await payee.info()).key, amount: 0n });
    assert.ok(Math.abs(expiresAt - Date.now() - HOUR) < 10 * MINUTE);
    assert.deepEqual(await relay.lookupInvoice(hash), {
      hash,
      request,
      state: "open",
      paid: 0n,
      settledAt: 0,
      expiresAt,
    });

    const { channels } = await payer.balance();
    const watched = relay.watchInvoice(hash);
    assert.deepEqual(await payer.pay(request, { amount: 1234n }), { amount: 1234n, fee: 0n });
    const settled = await relay.lookupInvoice(hash);
    assert.deepEqual([settled.state, settled.paid], ["settled", 1234n]);
    assert.ok(settled.settledAt >= expiresAt - HOUR && settled.settledAt < expiresAt);
    assert.deepEqual(await watched, settled);
    assert.equal(await payer.isPaying(hash), false);
    assert.deepEqual(await relay.watchInvoice(hash), settled);

    await fails(payer.pay(request, { amount: 1234n }), "already-paid");
    assert.equal(await relay.cancelInvoice(hash), false);
    await eventually(async () => (await payer.balance()).channels === channels - 1234n);
  });

  test("pays an invoice's own amount, and no other", async () => {
    const { request } = await payee.addInvoice({ amount: 50_001n });
    assert.equal((await payer.decodeInvoice(request)).amount, 50_001n);
    await fails(payer.pay(request, { amount: ATOM }), "invalid");
    await fails(payer.pay((await payee.addInvoice()).request), "invalid");
    await fails(payee.pay(request), "invalid", /separate/);
    assert.equal((await payer.pay(request)).amount, 50_001n);
  });

  test("overlaps payments, and lets one of two racing for an invoice through", async () => {
    const invoices = await Promise.all(Array.from({ length: 8 }, () => relay.addInvoice()));
    const results = await Promise.allSettled(
      [...invoices, ...invoices].map(({ request }) => payer.pay(request, { amount: ATOM })),
    );
    assert.deepEqual(
      results.flatMap((result) => result.reason?.reason ?? []),
      Array(8).fill("already-paid"),
    );
    for (const { hash } of invoices) assert.equal((await relay.lookupInvoice(hash)).paid, ATOM);
  });

  test("finds a payment that an earlier process made", async () => {
    const { hash, request } = await relay.addInvoice();
    const earlier = await open(network.nodes[0]);
    const paying = earlier.pay(request, { amount: 2000n }).catch(() => {});
    await relay.watchInvoice(hash);
    earlier.close();
    await paying;
    assert.deepEqual(await payer.lookupPayment(hash), { amount: 2000n, fee: 0n });
    await fails(earlier.info(), "down");
  });

  test("a cancelled invoice cannot be paid", async () => {
    const { hash, request } = await relay.addInvoice();
    const watched = relay.watchInvoice(hash);
    assert.equal(await relay.cancelInvoice(hash), true);
    assert.equal(await relay.cancelInvoice(hash), true);
    assert.equal((await watched).state, "cancelled");
    await fails(payer.pay(request, { amount: ATOM }), "rejected");
    assert.equal(await payer.lookupPayment(hash), undefined);
  });

  test("an invoice expires", async () => {
    const { hash, request } = await relay.addInvoice({ lifetimeMs: SECOND });
    assert.equal((await relay.watchInvoice(hash)).state, "cancelled");
    await fails(payer.pay(request, { amount: ATOM }), "expired");
  });

  test("a payment that fails leaves the invoice payable", async () => {
    const { hash, request } = await relay.addInvoice();
    await fails(payer.pay(request, { amount: (await payer.balance()).channels + DCR }), "no-funds");
    await fails(payer.pay(request, { amount: ATOM - 1n }), "no-route");
    assert.equal(await payer.lookupPayment(hash), undefined);
    assert.equal((await payer.pay(request, { amount: ATOM })).amount, ATOM);
  });

  test("refuses amounts that cannot be carried, and text that is no invoice", async () => {
    await fails(payee.addInvoice({ amount: (await payee.balance()).receivable + DCR }), "no-inbound");
    const { request } = await relay.addInvoice();
    for (const amount of [-1n, 2n ** 64n + ATOM]) {
      await fails(payee.addInvoice({ amount }), "invalid");
      await fails(payer.pay(request, { amount }), "invalid");
    }
    for (const text of ["", "free invoice", "lnmacaroon1qq", request.slice(0, -2), request + "q".repeat(8000)]) {
      await fails(payer.decodeInvoice(text), "invalid");
      await fails(payer.pay(text, { amount: ATOM }), "invalid");
    }
  });

  test("a watch can be aborted", async () => {
    const { hash } = await relay.addInvoice();
    await assert.rejects(relay.watchInvoice(hash, AbortSignal.timeout(50)), { name: "TimeoutError" });
    assert.equal((await relay.lookupInvoice(hash)).state, "open");
  });

  test("tells another node's certificate from another node's macaroon", async () => {
    const [mine, other] = network.nodes;
    await fails((await open({ ...mine, cert: other.cert })).info(), "settings", /tls\.cert/);
    await fails((await open({ ...mine, macaroon: other.macaroon })).info(), "settings", /macaroon/);
  });

  test("invite funds are redeemed once, after a block", async (t) => {
    if (!network.mine) return t.skip("WAYPOST_LN_MINE is not set");
    await fails(payer.createInviteFunds(MIN_INVITE_FUNDS - ATOM), "invalid");
    await fails(payer.createInviteFunds(MIN_INVITE_FUNDS + 1n), "invalid");
    await fails(payer.createInviteFunds(1_000_000n * DCR), "no-funds");
    const coins = (wallet) => wallet.balance().then(({ onChain, unconfirmed }) => onChain + unconfirmed);
    const before = await coins(payer);
    const funds = await payer.createInviteFunds(MIN_INVITE_FUNDS);
    assert.ok((await coins(payer)) < before - MIN_INVITE_FUNDS);
    await fails(payee.redeemInviteFunds(funds), "unspendable");
    await network.mine();

    const damaged = funds.private_key.slice(1);
    await assert.rejects(payee.redeemInviteFunds({ ...funds, private_key: damaged }), (error) => {
      return error.reason === "invalid" && !error.message.includes(damaged);
    });
    await fails(payee.redeemInviteFunds({ ...funds, address: "wallet locked" }), "invalid");
    const { unconfirmed } = await payee.balance();
    // A real miner's next block may be from before it heard of the coins.
    const { txid, amount } = await eventually(() =>
      payee.redeemInviteFunds(funds).catch(async (error) => {
        if (error.reason !== "unspendable") throw error;
        await network.mine();
      }),
    );
    assert.match(txid, /^[\da-f]{64}$/);
    assert.ok(amount > 0n && amount < MIN_INVITE_FUNDS);
    await eventually(async () => (await payee.balance()).unconfirmed === unconfirmed + amount);
    await fails(payee.redeemInviteFunds(funds), "unspendable");
    await network.mine();
  });
}

describe("pretend nodes", () => contract(startLightning));
describe("real nodes", { skip: !realLightning && "WAYPOST_LN_PAYER is not set" }, () => contract(() => realLightning));
