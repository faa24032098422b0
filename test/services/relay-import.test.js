import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { tempDir } from "../support/basics.js";
import { newRv, testRelay } from "../support/relay.js";
import { PASSWORD, sql, startPostgres } from "./servers.js";

test("the database that a brserver.conf names is imported once", async (t) => {
  const postgres = await startPostgres();
  t.after(postgres.crash);
  const [url, root, [rv, paid, spent]] = [await postgres.database(), tempDir(), [newRv(), newRv(), newRv()]];
  const time = Date.now() - 3_600_000;
  const stamp = `'${new Date(time).toISOString().slice(0, -1)}'::timestamp AS insert_ts`;
  const database = `port = ${postgres.port}\nrole = relay\npass = ${PASSWORD}\ndbname = ${url.split("/").at(-1)}`;
  writeFileSync(join(root, "brserver.conf"), `[postgres]\nenabled = yes\n${database}\nindexts = brindex\n`);
  await assert.rejects(testRelay(t, { root }), { code: "storage", message: /cannot import from the PostgreSQL/ });
  await sql(
    url,
    `CREATE TABLE data AS SELECT '${rv}' AS rendezvous_point, 'hello'::bytea AS payload, ${stamp};
     CREATE TABLE paid_subs AS SELECT '${paid}' AS rendezvous_point, ${stamp};
     CREATE TABLE redeemed_push_payments AS SELECT '${spent}' AS payment_id, current_date AS insert_time`,
  );

  const relay = await testRelay(t, { root });
  await sql(url, "DROP TABLE data");
  await relay.restart();
  await relay.stop();
  const store = await openSqliteStore(root);
  t.after(() => store.close());
  assert.deepEqual(await store.get([rv]), [{ rv, time, data: Buffer.from("hello") }]);
  assert.deepEqual(await store.unpaid([paid, rv]), [rv]);
  assert.equal((await store.list("redemptions", spent, 1))[0].hash, spent);
});
