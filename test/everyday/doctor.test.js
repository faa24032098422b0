import assert from "node:assert/strict";
import { statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { HOUR, systemClock } from "#dist/src/common/clock.js";
import { pair } from "../api/callers.js";
import { cliUser } from "../support/cli.js";
import { skippingClock, testClient } from "../support/clients.js";
import { startLightning } from "../support/lightning.js";
import { paidBy, walletOf } from "../support/lightning-relay.js";
import { testRelay } from "../support/relay.js";
import { socksProxy } from "../support/socks.js";

/** The findings that are neither ok nor skipped. */
const ailments = (findings) =>
  findings
    .filter(({ status }) => status === "failed" || status === "warning")
    .map(({ check, status, text }) => `${check} ${status}: ${text}`)
    .join("\n");

test("doctor passes a sound profile, and names what is wrong with the relay, the proxy and the profile", async (t) => {
  const { relay, alice, cli } = await pair(t);
  const sound = await cli.json(["doctor"]);
  assert.equal(
    sound.map(({ check, status }) => `${check} ${status}`).join(", "),
    "profile ok, proxy skipped, relay ok, clock ok, wallet skipped, queue ok",
  );

  const examined = async (proxy) => {
    await alice.config.set({ key: "proxy", value: proxy });
    await alice.restart();
    return ailments(await alice.doctor());
  };
  const proxy = await socksProxy(t, "me:SECRET");
  assert.equal(await examined(`socks5://me:SECRET@${proxy.at}`), "");
  assert.match(await examined(`socks5://me:wrong@${proxy.at}`), /^proxy failed: .*check its user and password$/);
  await relay.stop();
  assert.match(await examined(`socks5://me:SECRET@${proxy.at}`), /^relay failed: the proxy .* could not reach [^\n]*$/);
  proxy.stop();
  assert.match(await examined(`socks5://me:SECRET@${proxy.at}`), /^proxy failed: .*nothing listens there[^\n]*$/);
  await alice.send({ to: "bob", text: "waiting" });
  assert.match(await examined(""), /^relay failed: .*nothing listens there.*\nqueue warning: 1 queued/);

  await alice.stop();
  const database = join(alice.profile, "profile.db");
  truncateSync(database, statSync(database).size / 2);
  const [damaged, missing] = await Promise.all([cli.run(["doctor"]), cliUser().run(["doctor"])]);
  assert.deepEqual([damaged.status, missing.status], [1, 1]);
  assert.match(damaged.stdout, /^FAILED +profile: .*restore a backup/);
  assert.match(missing.stdout, /^FAILED +profile: .*waypost init/);
});

test("doctor finds a wrong clock, and a wallet that is missing or down", async (t) => {
  const network = await startLightning();
  const [hub, node] = network.nodes;
  const clock = skippingClock(systemClock);
  const alice = await testClient(t, await testRelay(t, paidBy(hub)), "alice", { clock });
  t.after(network.stop);
  assert.match(ailments(await alice.doctor()), /^wallet failed: .*waypost wallet connect/);
  await alice.wallet.connect(walletOf(node));
  assert.equal(ailments(await alice.doctor()), "");
  clock.skip(HOUR);
  await alice.restart();
  await node.setFault("down");
  assert.match(ailments(await alice.doctor()), /^clock warning: it is 60 minutes ahead.*\nwallet failed: .*dcrlnd/);
});
