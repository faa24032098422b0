import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tempDir } from "../support/basics.js";
import { testClient } from "../support/clients.js";
import { paidPair } from "../support/lightning-relay.js";

test("an invite carries a group and funds, and no coins move for one that cannot be written", async (t) => {
  const { alice, relay } = await paidPair(t, { payscheme: "free" });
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
