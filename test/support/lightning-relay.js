// A paid relay and clients with wallets, on the pretend Lightning network.
import assert from "node:assert/strict";
import { meet, testClient } from "./clients.js";
import { startLightning } from "./lightning.js";
import { testRelay } from "./relay.js";

export const walletOf = ({ host, cert, macaroon }) => ({ host, cert, macaroon });

/** The settings of a relay that is paid through this node. */
export const paidBy = ({ host, cert, invoiceMacaroon }) => ({
  payscheme: "dcrln",
  lnrpchost: host,
  lntlscert: cert,
  lnmacaroonpath: invoiceMacaroon,
});

/**
 * Gives `{network, hub, relay, alice, bob}`. The two are contacts, and each has a wallet at its `node`; `hub` is the
 * relay's node. `settings` are the relay's, which `payscheme: "free"` makes free, and `options` are the clients'.
 */
export async function paidPair(t, settings = {}, options = {}) {
  const network = await startLightning({ nodes: 3, clock: options.clock });
  const [hub, ...nodes] = network.nodes;
  const relay = await testRelay(t, settings.payscheme === "free" ? settings : { ...paidBy(hub), ...settings });
  const [alice, bob] = await Promise.all(
    ["alice", "bob"].map(async (nick, index) => {
      const user = await testClient(t, relay, nick, options);
      await user.wallet.connect(walletOf(nodes[index]));
      return Object.assign(user, { node: nodes[index] });
    }),
  );
  t.after(network.stop);
  await meet(alice, bob);
  await Promise.all([alice.settle(), bob.settle()]);
  return { network, hub, relay, alice, bob };
}

export const sumOf = (rows) => rows.reduce((sum, { milliatoms }) => sum + BigInt(milliatoms), 0n);

/** Checks rows of `wallet spent` against every payment that the node has made. */
export const assertLedger = (rows, node) =>
  assert.equal(
    sumOf(rows),
    node.paid.reduce((sum, { amount, fee }) => sum + amount + fee, 0n),
  );

/** How many things of a kind a client has paid for. */
export const bought = async (user, kind) =>
  (await user.wallet.spent({ by: "kind" })).find((row) => row.kind === kind)?.count ?? 0;
