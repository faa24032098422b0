import assert from "node:assert/strict";
import { test } from "node:test";
import { GroupBook } from "#dist/src/client/groups/book.js";
import { tidy } from "#dist/src/client/groups/roster.js";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

test("a list full of strangers is not kept once for each of them", async (t) => {
  const [ann, ben] = await testClients(t, await testRelay(t), ["ann", "ben"]);
  const { id } = await ann.group.new({ name: "crowd" });
  const book = new GroupBook(ann.core);
  const strangers = Array.from({ length: 700 }, (_, i) => String(i).padEnd(64, "a"));
  book.update(id, { roster: tidy({ ...book.get(id).roster, members: [ann.id, ...strangers, ben.id] }) });
  await ann.group.admin({ group: id, who: "ben" });
  const kept = ann.core.db.value("SELECT total(length(payload)) FROM outbox WHERE state = 'waiting'") / 2 ** 20;
  assert.ok(kept > 31 && kept < 33, `${kept} MiB are kept`);
});
