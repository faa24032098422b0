import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { after, test } from "node:test";
import { LARGE_BLOB } from "#dist/src/relay/store/interface.js";
import { openPostgresStore } from "#dist/src/relay/store/postgres.js";
import { eventually, seededRandom } from "../support/basics.js";
import { storeConformance } from "../support/relay-store.js";
import { PASSWORD, sql, startPostgres } from "./servers.js";

const postgres = await startPostgres();
after(postgres.crash);

storeConformance("PostgreSQL", async () => {
  const url = await postgres.database();
  return () => openPostgresStore(url);
});

const random = seededRandom("postgres");
const newBlob = (size = 400, time = 1000) => ({ rv: random(32).toString("hex"), data: random(size), time });
const rvsOf = (blobs) => blobs.map(({ rv }) => rv);

async function open(t, url, options) {
  const store = await openPostgresStore(url, options);
  t.after(() => store.close());
  return store;
}

async function watched(store) {
  const heard = { rvs: [], missed: 0 };
  store.watch({ stored: (rvs) => heard.rvs.push(...rvs), missed: () => heard.missed++ });
  await eventually(() => heard.missed);
  return heard;
}

/** A way to the database on which `cut` makes the connections so far go silent, as a network may. */
async function unreliable(t, url) {
  const pairs = [];
  let down = false;
  const server = createServer((near) => {
    const far = connect(postgres.port, "127.0.0.1");
    for (const socket of [near, far]) socket.on("error", () => {});
    pairs.push([near, far]);
    if (!down) near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    server.close();
    for (const socket of pairs.flat()) socket.destroy();
  });
  return {
    url: url.replace(`:${postgres.port}/`, `:${server.address().port}/`),
    /** Requests still arrive; answers do not. */
    cut() {
      down = true;
      for (const [near, far] of pairs) far.unpipe(near);
    },
    mend() {
      down = false;
    },
  };
}

test("nodes that start together on an empty database all come up", async (t) => {
  const url = await postgres.database();
  const stores = await Promise.all([1, 2, 3, 4].map(() => open(t, url)));
  await Promise.all(stores.map((store) => store.put(newBlob(10))));
  assert.deepEqual(await stores[0].totals(), { blobs: 4, bytes: 40 });
});

test("what keeps a database from opening is named in one line, without the password", async () => {
  const url = await postgres.database();
  await (await openPostgresStore(url)).close();
  await sql(url, "UPDATE waypost_format SET version = 99");
  for (const [given, code, message] of [
    [url, "newer-format", /relay\d+ at 127.0.0.1:\d+ was written by a newer Waypost/],
    [`${url}x`, "storage", /does not exist\); make it with `createdb`/],
    [url.replace(PASSWORD, `${PASSWORD}!`), "storage", /check the user and password/],
    [`${url}?sslmode=verify-full`, "storage", /turn ssl on/],
    [url.replace(`:${PASSWORD}`, ""), "storage", /set PGPASSWORD/],
    [url.replace(/relay\d+$/, "postgres"), "storage", /make this user the owner/],
    [url.replace(PASSWORD, `${PASSWORD}/#`), "usage", /percent-encode/],
  ]) {
    await assert.rejects(openPostgresStore(given), (error) => {
      assert.match(error.message, message);
      assert.doesNotMatch(error.message, new RegExp(`${PASSWORD}|\n`));
      return error.code === code;
    });
  }
});

test("a node hears of another's blobs in order, however many share a commit, and not of its own", async (t) => {
  const url = await postgres.database();
  const [near, far] = [await open(t, url), await open(t, url)];
  const heard = await watched(near);
  const blobs = Array.from({ length: 2500 }, () => newBlob(10));
  await near.put(newBlob());
  await Promise.all(blobs.map((blob) => far.put(blob)));
  await eventually(() => heard.rvs.length >= blobs.length);
  assert.deepEqual(heard.rvs, rvsOf(blobs));
});

test("nodes that write the same RVs in opposite orders both succeed", async (t) => {
  const url = await postgres.database();
  const stores = [await open(t, url), await open(t, url)];
  await Promise.all(stores.map((store) => store.find([])));
  const blobs = Array.from({ length: 900 }, () => newBlob(10));
  const puts = [blobs, blobs.toReversed()].flatMap((list, i) => list.map((blob) => stores[i].put(blob)));
  assert.equal((await Promise.all(puts)).filter((result) => result === "stored").length, 900);
  assert.deepEqual(await stores[0].totals(), { blobs: 900, bytes: 9000 });
});

test("a crash loses nothing that was answered; calls fail while it is down, and then recover", async (t) => {
  const url = await postgres.database();
  const [store, other] = [await open(t, url), await open(t, url)];
  const heard = await watched(store);
  const answered = [];
  const writing = assert.rejects(
    async () => {
      for (;;) {
        const blob = newBlob();
        await store.put(blob);
        answered.push(blob.rv);
      }
    },
    { code: "storage" },
  );
  await eventually(() => answered.length > 50);
  await postgres.crash();
  await writing;
  for (const call of [() => store.put(newBlob(LARGE_BLOB + 1)), () => store.find(answered), () => store.totals()])
    await assert.rejects(call, { code: "storage", message: /check that it is running/ });

  await postgres.start();
  await eventually(() => heard.missed > 1);
  assert.deepEqual(rvsOf(await store.find(answered)), answered);
  const blob = newBlob();
  await other.put(blob);
  await eventually(() => heard.rvs.includes(blob.rv));
});

test("a network that goes silent fails calls, owns up to a write that may have landed, and is recovered from", async (t) => {
  const link = await unreliable(t, await postgres.database());
  const store = await open(t, link.url, { timeoutMs: 2000 });
  const heard = await watched(store);
  await store.put(newBlob());
  link.cut();
  const blobs = Array.from({ length: 5000 }, () => newBlob(10));
  const outcomes = await Promise.allSettled(blobs.map((blob) => store.put(blob)));
  assert.deepEqual(new Set(outcomes.map(({ reason }) => reason?.code)), new Set(["storage"]));

  link.mend();
  const landed = await eventually(() => store.find(rvsOf(blobs)).catch(() => false));
  assert.ok(landed.length > 0 && landed.every(({ rv }) => heard.rvs.includes(rv)));
  await eventually(() => heard.missed > 1);

  link.cut();
  await store.close();
});

test("the database does not grow as blobs come and expire", async (t) => {
  const url = await postgres.database();
  const store = await open(t, url);
  const size = async () => Number((await sql(url, "SELECT pg_total_relation_size('waypost_blobs') AS size"))[0].size);
  const sizes = [];
  for (let day = 0; day < 8; day++) {
    const blobs = Array.from({ length: 2000 }, (_, i) => newBlob(i % 500 ? 500 : 500_000, day));
    await Promise.all(blobs.map((blob) => store.put(blob)));
    await store.expire({ blobs: day, paid: 0, redemptions: 0 });
    sizes.push(await size());
  }
  assert.equal((await store.totals()).blobs, 2000);
  assert.ok(Math.max(...sizes) < 1.2 * sizes[1], `sizes by day: ${sizes}`);
  await store.expire({ blobs: 8, paid: 0, redemptions: 0 });
  assert.ok((await size()) < sizes[1] / 5, "the space goes back to the system");
});
