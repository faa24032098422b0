import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import fc from "fast-check";
import { connect, Database } from "#dist/src/storage/database.js";
import { tempDir } from "../support/basics.js";

function open(t) {
  const db = new Database(connect(join(tempDir(), "test.db")));
  t.after(() => db.close());
  db.migrate("test", ["CREATE TABLE counters (name TEXT PRIMARY KEY, count INTEGER NOT NULL)"]);
  const stored = (name) => db.value("SELECT count FROM counters WHERE name = ?", name) ?? 0;
  const count = (name) => db.cached("counters", name, () => stored(name));
  const raise = (name) => {
    const next = count(name) + 1;
    db.defer("INSERT OR REPLACE INTO counters VALUES (?, ?)", name, () => [name, next]);
    db.remember("counters", name, next);
    return next;
  };
  return { db, stored, count, raise };
}

test("a failure in a batch undoes only its own part, and the tasks of the others run once", async (t) => {
  const { db, stored, raise } = open(t);
  const committed = [];
  const fail = () => {
    raise("a");
    throw new Error("no");
  };
  const job = (label, before) =>
    db.batched(() => {
      db.afterCommit(() => committed.push(label));
      before?.();
      return raise("a");
    });
  const outcomes = await Promise.allSettled([
    job("first"),
    job("recovers", () => assert.throws(() => db.transaction(fail))),
    job("fails", fail),
    job("last"),
  ]);
  assert.deepEqual(
    outcomes.map(({ value, reason }) => value ?? reason.message),
    [1, 2, "no", 3],
  );
  assert.deepEqual([committed, stored("a")], [["first", "recovers", "last"], 3]);
});

test("deferred writes behave as plain ones, among queries, other writes, savepoints and batches", async (t) => {
  const { db, stored, count, raise } = open(t);
  const name = fc.constantFrom("a", "b");
  const { steps } = fc.letrec((tie) => ({
    steps: fc.array(tie("step"), { maxLength: 5 }),
    step: fc.oneof(
      { maxDepth: 3 },
      fc.record({ name, act: fc.constantFrom("raise", "raise", "query", "cached", "delete") }),
      fc.record({ inner: tie("steps"), fails: fc.boolean() }),
    ),
  }));
  /** Gives the counts that should result. */
  function play(list, before) {
    let model = { ...before };
    for (const { name, act, inner, fails } of list) {
      if (act === "raise") assert.equal(raise(name), ++model[name]);
      else if (act === "delete") model[name] = db.run("DELETE FROM counters WHERE name = ?", name) && 0;
      else if (act) assert.equal((act === "query" ? stored : count)(name), model[name]);
      else if (!fails) model = db.transaction(() => play(inner, model));
      else assert.throws(() => db.transaction(() => play(inner, model).missing()), TypeError);
    }
    return model;
  }
  const property = fc.asyncProperty(steps, fc.boolean(), async (list, batched) => {
    const before = { a: stored("a"), b: stored("b") };
    const expected = batched ? await db.batched(() => play(list, before)) : play(list, before);
    const rows = db.connection.prepare("SELECT name, count FROM counters").raw().all();
    assert.deepEqual({ a: 0, b: 0, ...Object.fromEntries(rows) }, expected);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});
