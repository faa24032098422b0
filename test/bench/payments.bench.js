// Paid messages a second, with payments overlapping and one at a time. It uses the real nodes that
// test/lightning/contract.test.js would, and otherwise pretend ones that take as long over a payment as one hop does.
import assert from "node:assert/strict";
import { meet, testClient } from "../support/clients.js";
import { realLightning, startLightning } from "../support/lightning.js";
import { paidBy, walletOf } from "../support/lightning-relay.js";
import { relayProcess } from "../support/relay.js";

const HOP_MS = 140;

async function rate([payer, payee], maxpushinvoices, count) {
  const relay = await relayProcess(undefined, { ...paidBy(payee), maxpushinvoices });
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(undefined, relay, nick)));
  try {
    for (const user of [alice, bob]) {
      const { network } = await user.wallet.connect(walletOf(payer));
      assert.notEqual(network, "mainnet", "this benchmark spends coins");
    }
    await meet(alice, bob);
    await bob.stop();
    await alice.settle();
    const start = performance.now();
    const sends = Array.from({ length: count }, (_, i) => alice.send({ to: "bob", text: `m${i}` }, { timeout: 600 }));
    for (const { state } of await Promise.all(sends)) assert.equal(state, "relayed");
    return count / ((performance.now() - start) / 1000);
  } finally {
    await Promise.all([alice.stop(), bob.stop()]);
    await relay.stop();
  }
}

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

export default async function ({ report, quick }) {
  const network = realLightning || (await startLightning());
  if (!realLightning) network.nodes[0].latencyMs = HOP_MS;
  const [overlapping, serial] = [[], []];
  try {
    for (let round = 0; round < (quick ? 1 : 3); round++) {
      overlapping.push(await rate(network.nodes, 8, quick ? 40 : 200));
      serial.push(await rate(network.nodes, 1, quick ? 8 : 25));
    }
  } finally {
    await network.stop();
  }
  report({
    name: `paid messages, ${realLightning ? "real dcrlnd" : `pretend nodes at ${HOP_MS} ms a payment`}`,
    unit: "a second",
    value: median(overlapping),
    baseline: median(serial),
    baselineName: "one payment at a time",
  });
}
