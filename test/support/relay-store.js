import assert from "node:assert/strict";
import { test } from "node:test";
import { LARGE_BLOB } from "#dist/src/relay/store/interface.js";
import { eventually, seededRandom } from "./basics.js";

const random = seededRandom("store");
const newId = () => random(32).toString("hex");
const ZERO = "0".repeat(64);
const TIME = 1_700_000_000_123;
const newBlob = (size = 400, time = TIME) => ({ rv: newId(), data: random(size), time });
const newPayment = (time = TIME) => ({ hash: newId(), purpose: newId(), time });
const infoOf = ({ rv, data, time }) => ({ rv, size: data.length, time });
const rvsOf = (records) => records.map(({ rv }) => rv);
const plain = (blobs) => blobs.map((blob) => ({ ...blob, data: Buffer.from(blob.data) }));
const sortedBy = (key, records) => records.toSorted((a, b) => (a[key] < b[key] ? -1 : 1));

/**
 * Declares the tests that every `RelayStore` must pass. `prepare(t)` makes an empty place for a store, and gives a
 * function that opens a store object on that place each time it is called.
 */
export function storeConformance(name, prepare) {
  const check = (title, body) =>
    test(`${name}: ${title}`, async (t) => {
      const openOne = await prepare(t);
      const opened = new Set();
      const open = async () => {
        const store = await openOne();
        opened.add(store);
        return store;
      };
      const close = (store) => opened.delete(store) && store.close();
      try {
        await body(await open(), { open, close });
      } finally {
        await Promise.all([...opened].map(close));
      }
    });

  check("blobs of any size come back exactly, in the order asked for", async (store) => {
    const blobs = [400, 0, LARGE_BLOB + 1, 1, LARGE_BLOB, 1_400_000].map((size) => newBlob(size));
    assert.deepEqual(new Set(await Promise.all(blobs.map((blob) => store.put(blob)))), new Set(["stored"]));
    blobs.reverse();
    const rvs = [newId(), ...rvsOf(blobs), newId()];
    assert.deepEqual(await store.find(rvs), blobs.map(infoOf));
    assert.deepEqual(plain(await store.get(rvs)), blobs);
    assert.deepEqual([await store.find([]), await store.get([]), await store.unpaid([])], [[], [], []]);
    assert.deepEqual(await store.totals(), { blobs: 6, bytes: 1_400_402 + 2 * LARGE_BLOB });
  });

  check("an RV keeps its first blob until that very blob is removed", async (store) => {
    for (const size of [400, LARGE_BLOB + 1]) {
      const first = newBlob(size);
      const second = { ...newBlob(size + 1, TIME + 1), rv: first.rv };
      assert.deepEqual([await store.put(first), await store.put(second)], ["stored", "occupied"]);
      await store.remove(first.rv, second.time);
      assert.deepEqual(plain(await store.get([first.rv])), [first]);

      const unawaited = [store.remove(first.rv, first.time), store.find([first.rv]), store.get([first.rv])];
      assert.deepEqual((await Promise.all(unawaited)).slice(1), [[], []]);
      await store.put(first);
      assert.equal((await Promise.all([store.remove(first.rv, first.time), store.put(second)]))[1], "stored");
      await store.remove(first.rv, first.time);
      assert.deepEqual(plain(await store.get([first.rv])), [second]);
      await store.remove(second.rv, second.time);
    }
    assert.deepEqual(await store.totals(), { blobs: 0, bytes: 0 });
  });

  check("small puts take effect in the order of the calls", async (store) => {
    const blobs = Array.from({ length: 300 }, () => newBlob(50));
    const resolved = [];
    const puts = [];
    for (const [i, blob] of blobs.entries()) {
      puts.push(store.put(blob).then((result) => resolved.push([blob.rv, result])));
      if (i % 50 === 0) puts.push(store.put(newBlob(LARGE_BLOB * 4)));
      if (i % 20 === 0) await new Promise(setImmediate);
    }
    const rival = store.put({ ...blobs.at(-1), data: random(60) });
    await Promise.all(puts);
    assert.deepEqual(
      resolved,
      blobs.map(({ rv }) => [rv, "stored"]),
    );
    assert.equal(await rival, "occupied");
  });

  check("a payment buys one thing, and may be shown again for that thing", async (store) => {
    for (const size of [400, LARGE_BLOB + 1]) {
      const [blob, other, payment] = [newBlob(size), newBlob(size), newPayment()];
      const misused = { ...payment, purpose: newId() };
      const results = await Promise.all([store.put(blob, payment), store.put(blob, payment)]);
      assert.deepEqual(results.sort(), ["repeated", "stored"]);
      assert.equal(await store.put(other, misused), "spent");
      assert.equal(await store.markPaid([{ rv: other.rv, time: TIME }], misused), false);

      const wasted = newPayment();
      assert.equal(await store.put(blob, wasted), "occupied");
      assert.equal(await store.put(other, { ...wasted, purpose: newId() }), "spent");

      await store.remove(blob.rv, blob.time);
      assert.equal(await store.put(blob, payment), "repeated");
      assert.deepEqual(await store.find([blob.rv, other.rv]), []);
      assert.deepEqual(await store.unpaid([other.rv]), [other.rv]);
    }
  });

  check("of nodes that race for a payment, an RV or a state entry, one wins", async (store, { open }) => {
    const nodes = [store, await open(), store];
    const race = async (act) => (await Promise.all(nodes.map(act))).sort();
    for (let round = 0; round < 10; round++) {
      const [hash, rv] = [newId(), newId()];
      const spending = await race((node) => node.put(newBlob(), { ...newPayment(), hash }));
      assert.deepEqual(spending, ["spent", "spent", "stored"]);
      assert.deepEqual(await race((node) => node.put({ ...newBlob(), rv })), ["occupied", "occupied", "stored"]);
      assert.equal(new Set(await race((node, i) => node.claimState(`key ${round}`, `node ${i}`))).size, 1);
    }
    assert.equal((await store.totals()).blobs, 20);
  });

  check("a paid mark keeps its first time, and spends its payment", async (store) => {
    const [a, b, c, payment] = [newId(), newId(), newId(), newPayment()];
    assert.equal(await store.markPaid([{ rv: b, time: TIME }], payment), true);
    assert.deepEqual(await store.unpaid([c, b, a]), [c, a]);
    assert.equal(await store.markPaid([{ rv: b, time: TIME + 5 }]), true);
    assert.equal(await store.markPaid([], payment), true);
    assert.deepEqual(await store.list("paid", ZERO, 10), [{ rv: b, time: TIME }]);
    assert.equal(await store.put(newBlob(), { ...payment, purpose: newId() }), "spent");
  });

  check("expiry takes everything older than its limits, however old, and nothing else", async (store) => {
    const old = Array.from({ length: 1200 }, (_, i) => newBlob(i ? 10 : LARGE_BLOB + 1, TIME - 1 - i * 3_600_000));
    const kept = [newBlob(10, TIME), newBlob(LARGE_BLOB + 1, TIME)];
    const marks = [TIME + 9, TIME + 10].map((time) => ({ rv: newId(), time }));
    const payments = [newPayment(TIME - 21), newPayment(TIME - 20)];
    await Promise.all([...kept, ...old].map((blob) => store.put(blob)));
    await Promise.all(payments.map((payment) => store.markPaid(marks, payment)));
    await store.expire({ blobs: TIME, paid: TIME + 10, redemptions: TIME - 20 });
    assert.deepEqual(plain(await store.get(rvsOf([...old, ...kept]))), kept);
    assert.deepEqual(await store.totals(), { blobs: 2, bytes: LARGE_BLOB + 11 });
    assert.deepEqual(await store.list("paid", ZERO, 10), marks.slice(1));
    assert.deepEqual(await store.list("redemptions", ZERO, 10), payments.slice(1));
  });

  check("records are listed in the order of their keys, from any key", async (store) => {
    const blobs = Array.from({ length: 30 }, (_, i) => newBlob(i % 10 ? i : LARGE_BLOB + i + 1, TIME + i));
    const payments = blobs.map(({ time }) => newPayment(time));
    const marks = blobs.map(({ time }) => ({ rv: newId(), time }));
    await Promise.all([store.markPaid(marks), ...blobs.map((blob, i) => store.put(blob, payments[i]))]);
    for (const [kind, key, records] of [
      ["blobs", "rv", blobs.map(infoOf)],
      ["paid", "rv", marks],
      ["redemptions", "hash", payments],
    ]) {
      const sorted = sortedBy(key, records);
      assert.deepEqual(await store.list(kind, ZERO, 100), sorted);
      assert.deepEqual(await store.list(kind, sorted[7][key], 5), sorted.slice(7, 12));
      assert.deepEqual(await store.list(kind, "f".repeat(64), 5), []);
    }
  });

  check("closing finishes the calls made, and everything is there on reopening", async (store, { open, close }) => {
    const [blobs, payment] = [[newBlob(), newBlob(LARGE_BLOB + 1)], newPayment()];
    await store.setState("gone", "1");
    await store.setState("text", "first");
    const calls = [
      ...blobs.map((blob) => store.put(blob)),
      store.markPaid([{ rv: blobs[0].rv, time: TIME }], payment),
      store.setState("gone", null),
      store.setState("text", 'it\'s "ü"\n'),
    ];
    await Promise.all([...calls, close(store)]);
    await assert.rejects(store.put(newBlob()), { code: "storage" });

    const again = await open();
    assert.deepEqual(plain(await again.get(rvsOf(blobs))), blobs);
    assert.deepEqual(await again.unpaid(rvsOf(blobs)), [blobs[1].rv]);
    assert.deepEqual(await again.list("redemptions", ZERO, 10), [payment]);
    assert.equal(await again.claimState("text", "other"), 'it\'s "ü"\n');
    assert.deepEqual([...(await again.state()).keys()], ["text"]);
    assert.deepEqual(await again.totals(), { blobs: 2, bytes: LARGE_BLOB + 401 });
  });

  check("a watcher learns of what another node stores", async (store, { open }) => {
    const [other, blob] = [await open(), newBlob()];
    let found = [];
    const look = (rvs) =>
      store.find(rvs).then(
        (blobs) => found.push(...blobs),
        () => {},
      );
    store.watch({ stored: look, missed: () => look([blob.rv]) });
    await store.state();
    found = [];
    await other.put(blob);
    await eventually(async () => (await store.state()) && found.length);
    assert.deepEqual(found[0], infoOf(blob));
    await other.remove(blob.rv, blob.time);
    assert.deepEqual(await store.find([blob.rv]), []);
  });
}
