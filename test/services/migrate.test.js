import assert from "node:assert/strict";
import { after, test } from "node:test";
import { migrate } from "#dist/src/relay/migrate.js";
import { openPostgresStore } from "#dist/src/relay/store/postgres.js";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { seededRandom, tempDir } from "../support/basics.js";
import { startPostgres } from "./servers.js";

const postgres = await startPostgres();
after(postgres.crash);

const random = seededRandom("migrate");
const newId = () => random(32).toString("hex");
const ZERO = "0".repeat(64);

const kinds = {
  SQLite: () => openSqliteStore(tempDir()),
  PostgreSQL: async () => openPostgresStore(await postgres.database()),
};

async function open(t, opening) {
  const store = await opening;
  t.after(() => store.close());
  return store;
}

/** More than a page of each kind, more than a group of bytes, and the first and last keys there are. */
async function filled(t, kind) {
  const store = await open(t, kinds[kind]());
  const rvs = [`${"0".repeat(63)}1`, "f".repeat(64), ...Array.from({ length: 1998 }, newId)];
  await Promise.all([
    ...rvs.map((rv, i) =>
      store.put({ rv, data: random(i % 100 ? 100 : 1_800_000), time: i }, { hash: newId(), purpose: newId(), time: i }),
    ),
    store.markPaid(rvs.map((rv, time) => ({ rv, time }))),
  ]);
  await store.setState("identity", "ours");
  return store;
}

async function contents(store) {
  const [infos, paid, redemptions] = await Promise.all(
    ["blobs", "paid", "redemptions"].map((kind) => store.list(kind, ZERO, 1e6)),
  );
  const blobs = await store.get(infos.map(({ rv }) => rv));
  return { blobs, paid, redemptions, state: await store.state(), totals: await store.totals() };
}

for (const source of Object.keys(kinds)) {
  for (const target of Object.keys(kinds)) {
    test(`everything moves from ${source} to ${target}`, async (t) => {
      const [from, to] = [await filled(t, source), await open(t, kinds[target]())];
      const before = await contents(from);
      const moved = { ...before.totals, paid: 2000, redemptions: 2000, conflicts: 0, otherIdentity: false };
      assert.deepEqual(await migrate(from, to), moved);
      assert.deepEqual(await contents(to), before);
      assert.deepEqual(await from.totals(), { blobs: 0, bytes: 0 });
    });
  }
}

test("a prefix moves only its RVs, but every spent payment", async (t) => {
  const [from, to] = [await filled(t, "SQLite"), await open(t, kinds.PostgreSQL())];
  const before = await contents(from);
  await migrate(from, to, { prefix: " A " });
  const inside = ({ rv }) => rv.startsWith("a");
  const { blobs, paid, redemptions } = await contents(to);
  assert.deepEqual([blobs, paid], [before.blobs.filter(inside), before.paid.filter(inside)]);
  assert.deepEqual(redemptions, before.redemptions);
  assert.deepEqual(
    (await contents(from)).blobs,
    before.blobs.filter((blob) => !inside(blob)),
  );
  await assert.rejects(migrate(from, to, { prefix: "0xa" }), { code: "usage", message: /hex digits, not "0xa"/ });
});

test("a migration that is cut short, at either end, is finished by running it again", async (t) => {
  const [from, to] = [await filled(t, "SQLite"), await open(t, kinds.PostgreSQL())];
  const before = await contents(from);

  const remove = t.mock.method(from, "remove", () => Promise.reject(new Error("killed")));
  await assert.rejects(migrate(from, to), /killed/);
  remove.mock.restore();

  let crashed;
  const put = to.put.bind(to);
  const lastPage = t.mock.method(to, "put", async (blob) => {
    if (blob.rv > "c") crashed ??= postgres.crash();
    await crashed;
    return put(blob);
  });
  await assert.rejects(migrate(from, to), { code: "storage" });
  lastPage.mock.restore();
  await postgres.start();

  const { blobs, conflicts } = await migrate(from, to);
  assert.ok(blobs > 0 && blobs < 2000 && conflicts === 0);
  assert.deepEqual(await contents(to), before);
  assert.deepEqual(await from.totals(), { blobs: 0, bytes: 0 });
});

test("what the target holds stands, but for a token that has since been revoked", async (t) => {
  const [from, to] = [await open(t, kinds.PostgreSQL()), await open(t, kinds.SQLite())];
  const rv = newId();
  const token = (revoked) => JSON.stringify({ until: 1, label: "", revoked });
  for (const [store, name] of [
    [from, "from"],
    [to, "to"],
  ]) {
    await store.put({ rv, data: Buffer.from(name), time: 1 });
    await store.setState("identity", name);
    await store.setState(`node:${name}`, "{}");
    await store.setState("token:a", token(store === from));
  }
  const { conflicts, otherIdentity } = await migrate(from, to);
  assert.deepEqual([conflicts, otherIdentity], [1, true]);
  assert.deepEqual([String((await from.get([rv]))[0].data), String((await to.get([rv]))[0].data)], ["from", "to"]);
  assert.deepEqual(Object.fromEntries(await to.state()), { identity: "to", "node:to": "{}", "token:a": token(true) });
});

test("a store is never moved onto itself, whatever it is called", async (t) => {
  const url = await postgres.database();
  const [from, to] = [await open(t, openPostgresStore(url)), await open(t, openPostgresStore(`${url}?ssl=0`))];
  await from.put({ rv: newId(), data: random(10), time: 1 });
  await assert.rejects(migrate(from, to), { code: "usage", message: /same store/ });
  assert.deepEqual([await from.totals(), await from.state()], [{ blobs: 1, bytes: 10 }, new Map()]);
});
