import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { openDcrlnd } from "#dist/src/lightning/dcrlnd.js";
import { invoiceSigner } from "#dist/src/lightning/invoice-signer.js";
import { ATOM, DCR, maxFee } from "#dist/src/lightning/wallet.js";
import { eventually, tempDir } from "../support/basics.js";
import { startLightning } from "../support/lightning.js";
import { fileWith } from "../vault/disk.js";

async function setUp(t) {
  const { nodes, stop } = await startLightning();
  const [payer, payee] = await Promise.all(nodes.map(openDcrlnd));
  t.after(() => {
    payer.close();
    payee.close();
    return stop();
  });
  return { node: nodes[0], other: nodes[1], payer, payee, invoice: await payee.addInvoice({ amount: ATOM }) };
}

for (const [reason, message] of [
  ["locked", /dcrlncli unlock/],
  ["down", /start it/],
  ["no-funds", /add funds/],
  ["no-route", /channels are online/],
]) {
  test(`${reason}: says what to do, and pays as soon as that is done`, async (t) => {
    const { node, payer, invoice } = await setUp(t);
    await node.setFault(reason);
    await assert.rejects(payer.pay(invoice.request), { reason, message });
    await node.setFault();
    await payer.pay(invoice.request);
    assert.equal(node.paid.length, 1);
  });
}

test("a payment outlives its connection, and looking it up waits for its end", async (t) => {
  const { node, payer, invoice } = await setUp(t);
  const release = node.holdPayments();
  const lost = assert.rejects(payer.pay(invoice.request), { reason: "down" });
  await eventually(() => node.payments.size);
  await node.setFault("down");
  await lost;
  await node.setFault();
  await assert.rejects(payer.pay(invoice.request), { reason: "already-paid" });
  const found = payer.lookupPayment(invoice.hash);
  await eventually(() => node.calls.includes("trackPayment"));
  release();
  assert.deepEqual(await found, { amount: ATOM, fee: 0n });
});

test("a watch ends when the node goes away, or the wallet is closed", async (t) => {
  const { other, payee, invoice } = await setUp(t);
  for (const end of [() => other.setFault("down"), () => payee.close()]) {
    other.calls.length = 0;
    const ended = assert.rejects(payee.watchInvoice(invoice.hash), { reason: "down" });
    await eventually(() => other.calls.includes("watchInvoice"));
    await end();
    await ended;
    await other.setFault();
  }
});

test("routing costs no more than maxFee", async (t) => {
  assert.deepEqual([ATOM, 5000n * ATOM, DCR].map(maxFee), [21n * ATOM, 1020n * ATOM, DCR / 20n]);
  const { node, payer, invoice } = await setUp(t);
  Object.assign(node, { fee: maxFee(ATOM) + 1n, latencyMs: 5 });
  await assert.rejects(payer.pay(invoice.request), { reason: "no-route" });
  node.fee -= 1n;
  assert.deepEqual(await payer.pay(invoice.request), { amount: ATOM, fee: maxFee(ATOM) });
});

test("funds in channels that are offline mean no route, not no funds", async (t) => {
  const { node, payer, invoice } = await setUp(t);
  await node.setFault("no-funds");
  node.handlers.channelBalance = () => ({ sendableAtoms: DCR / ATOM });
  await assert.rejects(payer.pay(invoice.request), { reason: "no-route" });
});

test("bad settings are named before anything is dialled", async (t) => {
  const { node } = await setUp(t);
  for (const [change, message] of [
    [{ host: "https://localhost:10009" }, /HOST:PORT/],
    [{ host: "localhost:70000" }, /HOST:PORT/],
    [{ cert: join(tempDir(), "missing") }, /cannot read .* certificate .*ENOENT/],
    [{ macaroon: tempDir() }, /cannot read .* macaroon .*EISDIR/],
    [{ cert: node.macaroon }, /is not a TLS certificate/],
    [{ macaroon: node.cert }, /is not a macaroon/],
    [{ macaroon: fileWith("") }, /is not a macaroon/],
  ]) {
    await assert.rejects(openDcrlnd({ ...node, ...change }), { reason: "settings", message });
  }
});

test("reads a certificate and a hex macaroon as an editor saves them", async (t) => {
  const { node } = await setUp(t);
  const edited = (text) => fileWith(Buffer.from(`\ufeff\n ${text} \n`.replaceAll("\n", "\r\n"), "utf16le"));
  const wallet = await openDcrlnd({
    host: ` ${node.host} `,
    cert: edited(readFileSync(node.cert, "utf8")),
    macaroon: edited(readFileSync(node.macaroon, "hex").toUpperCase()),
  });
  t.after(() => wallet.close());
  assert.equal((await wallet.info()).key, node.pubkey);
});

test("picks up a renewed certificate and macaroon without a restart", async (t) => {
  const { node, other } = await setUp(t);
  const settings = {
    host: node.host,
    cert: fileWith(readFileSync(other.cert)),
    macaroon: fileWith(readFileSync(other.macaroon)),
  };
  const wallet = await openDcrlnd(settings);
  t.after(() => wallet.close());
  await assert.rejects(wallet.info(), { reason: "settings", message: /tls\.cert/ });
  writeFileSync(settings.cert, readFileSync(node.cert));
  await assert.rejects(wallet.info(), { reason: "settings", message: /macaroon/ });
  writeFileSync(settings.macaroon, readFileSync(node.macaroon));
  assert.equal((await wallet.info()).key, node.pubkey);
});

test("recovers the signer of an invoice that dcrlnd 0.8.1 made", () => {
  const request =
    "lnsdcr1p4jwsvepp5uy68sr7uv8ue5fe0udpq6msfnr8rfxzugugr6a2ftcngdwv3v4lqdqqcqzzsxqrrsssp5t6pqedj3mm8ak6hxkg3meqp7" +
    "3wwqyj0kvv4qgyk7r4puhtpm6htq9qyyssqs8ez5f6we7yfnp4pzxjpsx0cwzpu9zsveyz9caxz7mj68knq3l8n2tfx3qmyc0yg4ps0fhd0zznj" +
    "z4xnlh0dfu7wvplty7yhfy9dnhsq77h3pg";
  assert.equal(invoiceSigner(request), "02d76c7f8a86daadeefa60973229bee0adbd3f5d6adc1a17a293255b3507bf3100");
});
