import assert from "node:assert/strict";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { LARGE_BLOB } from "#dist/src/relay/store/interface.js";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { connect } from "#dist/src/storage/database.js";
import { tempDir } from "../support/basics.js";
import { storeConformance } from "../support/relay-store.js";

storeConformance("SQLite", () => {
  const folder = tempDir();
  return () => openSqliteStore(folder);
});

const large = (digit, time) => ({ rv: digit.repeat(64), data: Buffer.alloc(LARGE_BLOB + 1, digit), time });

test("no file outlives its blob, even one that a crash left behind", async () => {
  const folder = tempDir();
  const store = await openSqliteStore(folder);
  writeFileSync(join(folder, "blobs", "5-left-by-a-crash"), "x");
  await Promise.all([large("a", 5), large("b", 20), large("c", 30), large("c", 30)].map((blob) => store.put(blob)));
  await store.remove("b".repeat(64), 20);
  await store.expire({ blobs: 10, paid: 0, redemptions: 0 });
  await store.close();
  assert.deepEqual(
    readdirSync(join(folder, "blobs")).map((name) => name.split("-")[0]),
    ["30"],
  );
});

test("a large blob that is refused leaves no file", async () => {
  const folder = tempDir();
  const store = await openSqliteStore(folder);
  connect(join(folder, "relay.db"))
    .exec("CREATE TRIGGER refuse BEFORE INSERT ON blobs BEGIN SELECT raise(ABORT, 'no room'); END")
    .close();
  await assert.rejects(store.put(large("a", 5)), /no room/);
  await store.close();
  await assert.rejects(store.put(large("a", 5)), /is closed/);
  assert.deepEqual(readdirSync(join(folder, "blobs")), []);
});

test("a blob whose file is lost frees its RV", async (t) => {
  const folder = tempDir();
  const store = await openSqliteStore(folder);
  t.after(() => store.close());
  await store.put(large("a", 5));
  rmSync(join(folder, "blobs", readdirSync(join(folder, "blobs"))[0]));
  assert.deepEqual(await store.get(["a".repeat(64)]), []);
  assert.equal(await store.put(large("a", 6)), "stored");
});

test("a damaged or newer database is refused in one line", async () => {
  const [damaged, newer] = [tempDir(), tempDir()];
  writeFileSync(join(damaged, "relay.db"), "not a database ".repeat(100));
  await assert.rejects(openSqliteStore(damaged), { code: "storage", message: /relay\.db \(file is not a database\)/ });

  await (await openSqliteStore(newer)).close();
  connect(join(newer, "relay.db")).exec("UPDATE formats SET version = 99").close();
  await assert.rejects(openSqliteStore(newer), { code: "newer-format" });
});
