import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

test("unread counts, pages and the cursor", async (t) => {
  const [alice, bob, carol] = await testClients(t, await testRelay(t), ["alice", "bob", "carol"]);
  const { db, events } = alice.core;
  const write = (id, text = "hi", outgoing = false) =>
    events.append("pm", { text }, { from: id || undefined, conversation: id || undefined, outgoing });
  const listed = async (id) => (await alice.conversation.list()).conversations.find((one) => one.id === id);

  await t.test("counts follow every mix of writing, reading and deleting", async () => {
    const ids = [bob.id, carol.id, ""];
    const step = fc.tuple(
      fc.constantFrom("in", "in", "out", "read", "all", "delete"),
      fc.constantFrom(...ids),
      fc.nat(5),
    );
    let unread = [];
    for (const [what, id, back] of fc.sample(step, { seed: 3, numRuns: 400 })) {
      const seq = Math.max(0, events.latest - back);
      if (what === "in") unread.push({ id, seq: write(id) });
      else if (what === "out") write(id, "hi", true);
      else if (what === "delete") db.run("DELETE FROM events WHERE seq = ?", seq);
      else alice.client.conversations.markRead(what === "all" ? undefined : id, seq);
      const gone = { delete: (one) => one.seq === seq, all: (one) => one.seq <= seq };
      gone.read = (one) => one.id === id && one.seq <= seq;
      unread = unread.filter((one) => !gone[what]?.(one));

      for (const id of ids) assert.equal((await listed(id)).unread, unread.filter((one) => one.id === id).length);
      const ahead = new Set(events.read({ cursor: "chat", limit: 1000 }).map(({ seq }) => seq));
      assert.ok(unread.every(({ seq }) => ahead.has(seq)));
    }
  });

  await t.test("the cursor stops before the first unread event, and marks outlive the process", async () => {
    await alice.conversation.read({ seq: events.latest });
    const [, fromCarol, last] = [write(bob.id), write(carol.id), write(bob.id)];
    await alice.conversation.read({ id: bob.id, seq: last });
    await alice.restart();
    assert.deepEqual(
      (await alice.event.next({ cursor: "chat" })).map(({ seq }) => seq),
      [fromCarol, last],
    );
    assert.equal((await alice.conversation.list()).current, bob.id);
    assert.equal((await listed(carol.id)).unreadFrom, fromCarol);
    await alice.conversation.read({ id: carol.id, seq: fromCarol });
    assert.deepEqual(await alice.event.next({ cursor: "chat" }), []);
  });

  await t.test("a page goes either way, and is bounded in bytes", async () => {
    const texts = ["a", "b", "c".repeat(2_000_000), "d"];
    const seqs = texts.map((text) => alice.core.events.append("pm", { text }, { from: bob.id }));
    const page = async (range) => {
      const { events, more } = await alice.conversation.page({ id: bob.id, ...range });
      return events.map(({ text }) => text[0]).join("") + (more ? "+" : "");
    };
    assert.equal(await page({}), "cd+");
    assert.equal(await page({ before: seqs[2], limit: 2 }), "ab+");
    assert.equal(await page({ after: seqs[0] }), "bc+");
    assert.equal(await page({ after: seqs[2] }), "d");
  });
});
