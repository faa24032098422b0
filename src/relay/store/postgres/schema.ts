// The tables of the PostgreSQL store, and the SQL that runs on them. Keys are bytea there and hex here.
import type { PoolClient } from "pg";
import { WaypostError } from "../../../common/errors.js";
import { LARGE_BLOB, type Records } from "../interface.js";

/** A notice is the writer's name, a blank, and RVs in hex with nothing between them. */
export const CHANNEL = "waypost";

// Rows come and go all day, so vacuum starts at 2% of dead rows, not the usual 20%, and works ten times as fast.
const VACUUM = ["autovacuum_vacuum_scale_factor = 0.02", "autovacuum_vacuum_cost_limit = 2000"];

const FORMATS = [
  `CREATE TABLE waypost_blobs (rv bytea PRIMARY KEY, time bigint NOT NULL, size integer NOT NULL, data bytea NOT NULL)
     WITH (${VACUUM}, ${VACUUM.map((setting) => `toast.${setting}`)});
   -- Ciphertext does not compress.
   ALTER TABLE waypost_blobs ALTER data SET STORAGE EXTERNAL;
   CREATE INDEX ON waypost_blobs (time);
   CREATE TABLE waypost_paid (rv bytea PRIMARY KEY, time bigint NOT NULL) WITH (${VACUUM});
   CREATE INDEX ON waypost_paid (time);
   CREATE TABLE waypost_redemptions (hash bytea PRIMARY KEY, purpose bytea NOT NULL, time bigint NOT NULL)
     WITH (${VACUUM});
   CREATE INDEX ON waypost_redemptions (time);
   CREATE TABLE waypost_state (key text PRIMARY KEY, value text NOT NULL);
   -- The totals are the sum of these rows. With one row, every writer would wait for the commit of the one before.
   CREATE TABLE waypost_totals (slot integer PRIMARY KEY, blobs bigint NOT NULL, bytes bigint NOT NULL);

   CREATE FUNCTION waypost_count(more_blobs bigint, more_bytes bigint) RETURNS void LANGUAGE plpgsql AS $$
   BEGIN
     IF more_blobs = 0 AND more_bytes = 0 THEN RETURN; END IF;
     INSERT INTO waypost_totals AS t VALUES (pg_backend_pid() % 64, more_blobs, more_bytes)
       ON CONFLICT (slot) DO UPDATE SET blobs = t.blobs + more_blobs, bytes = t.bytes + more_bytes;
   END $$;

   -- One round trip and one commit for a whole batch, with a result for each step. "n" is a step's place in the batch,
   -- and "start" that of its blob in "bytes". Every writer takes its keys in one order, so no two can deadlock.
   CREATE FUNCTION waypost_write(writer text, steps jsonb, bytes bytea) RETURNS text[] LANGUAGE plpgsql AS $$
   DECLARE
     step record;
     results text[] := array_fill(''::text, ARRAY[jsonb_array_length(steps)]);
     stored text[] := array_fill(NULL::text, ARRAY[jsonb_array_length(steps)]);
     rvs text;
     freed integer;
     more_blobs bigint := 0;
     more_bytes bigint := 0;
   BEGIN
     FOR step IN
       SELECT n, decode(hash, 'hex') AS hash, decode(purpose, 'hex') AS purpose, time
       FROM jsonb_to_recordset(steps) AS (n integer, payment jsonb),
         jsonb_to_record(payment) AS (hash text, purpose text, "time" bigint)
       WHERE payment IS NOT NULL ORDER BY 2, n
     LOOP
       INSERT INTO waypost_redemptions VALUES (step.hash, step.purpose, step.time) ON CONFLICT DO NOTHING;
       CONTINUE WHEN FOUND;
       PERFORM FROM waypost_redemptions WHERE hash = step.hash AND purpose = step.purpose;
       results[step.n] := CASE WHEN FOUND THEN 'repeated' ELSE 'spent' END;
     END LOOP;

     FOR step IN
       SELECT n, kind, decode(rv, 'hex') AS rv, time, start, size
       FROM jsonb_to_recordset(steps) AS (n integer, kind text, rv text, "time" bigint, start integer, size integer)
       WHERE kind <> 'mark' ORDER BY 3, n
     LOOP
       IF step.kind = 'remove' THEN
         -- "+ 0" keeps the planner off the index by time, where thousands of rows may share a value.
         DELETE FROM waypost_blobs WHERE rv = step.rv AND time + 0 = step.time RETURNING size INTO freed;
         CONTINUE WHEN NOT FOUND;
         more_blobs := more_blobs - 1;
         more_bytes := more_bytes - freed;
       ELSIF results[step.n] = '' THEN
         INSERT INTO waypost_blobs VALUES (step.rv, step.time, step.size, substr(bytes, step.start, step.size))
           ON CONFLICT DO NOTHING;
         results[step.n] := CASE WHEN FOUND THEN 'stored' ELSE 'occupied' END;
         CONTINUE WHEN NOT FOUND;
         more_blobs := more_blobs + 1;
         more_bytes := more_bytes + step.size;
         stored[step.n] := encode(step.rv, 'hex');
       END IF;
     END LOOP;

     INSERT INTO waypost_paid
       SELECT decode(rv, 'hex'), time
       FROM jsonb_to_recordset(steps) AS s (n integer, marks jsonb),
         jsonb_to_recordset(marks) AS m (rv text, "time" bigint)
       WHERE marks IS NOT NULL AND results[n] <> 'spent' ORDER BY 1, n
       ON CONFLICT DO NOTHING;

     PERFORM waypost_count(more_blobs, more_bytes);
     -- A notice holds under 8,000 bytes, so 120 RVs.
     rvs := array_to_string(stored, '');
     FOR i IN 1 .. length(rvs) BY 7680 LOOP
       PERFORM pg_notify('${CHANNEL}', writer || ' ' || substr(rvs, i, 7680));
     END LOOP;
     IF NOT (steps @> '[{"kind": "put"}]' OR steps @> '[{"kind": "mark"}]') THEN
       SET LOCAL synchronous_commit = off;
     END IF;
     RETURN results;
   END $$;`,
];

/** Any number that no other program on the database is likely to lock. */
const UPGRADE_LOCK = 0x77617970;

/** Makes or upgrades the tables. Of nodes that start together, one does it and the others wait. */
export async function upgrade(client: PoolClient, place: string): Promise<void> {
  await client.query(`BEGIN; SELECT pg_advisory_xact_lock(${UPGRADE_LOCK})`);
  // CREATE TABLE IF NOT EXISTS would need the right to create, even when there is nothing to do.
  const { rowCount } = await client.query(
    "SELECT FROM pg_class WHERE relname = 'waypost_format' AND pg_table_is_visible(oid)",
  );
  if (!rowCount) await client.query("CREATE TABLE waypost_format AS SELECT 0 AS version");
  const [{ version }] = (await client.query("SELECT version FROM waypost_format")).rows;
  if (version > FORMATS.length)
    throw new WaypostError("newer-format", `${place} was written by a newer Waypost; upgrade Waypost to use it`);
  for (const step of FORMATS.slice(version))
    await client.query(`${step}; UPDATE waypost_format SET version = version + 1`);
  await client.query("COMMIT");
}

/** What one step of expiry may delete. */
const [EXPIRY_ROWS, EXPIRY_BYTES] = [1000, 64 * 2 ** 20];

const GIVEN = "rv = ANY (ARRAY(SELECT decode(unnest($1::text[]), 'hex')))";
const RV = "encode(rv, 'hex') AS rv";
// As float8 a time arrives as a number, and exactly; a bigint would arrive as text.
const TIME = "time::float8 AS time";

const oldest = (table: string, columns: string) =>
  `SELECT ${columns} FROM ${table} WHERE time < $1 ORDER BY time LIMIT ${EXPIRY_ROWS} FOR UPDATE SKIP LOCKED`;

const expiry = (table: string, key: string) =>
  `WITH gone AS (DELETE FROM ${table} WHERE ${key} = ANY (ARRAY(${oldest(table, key)})) RETURNING 1)
   SELECT count(*)::integer FROM gone`;

export const SQL = {
  write: "SELECT waypost_write($1, $2, $3) AS results",
  find: `SELECT ${RV}, size, ${TIME} FROM waypost_blobs WHERE ${GIVEN}`,
  getSmall: `SELECT ${RV}, CASE WHEN size <= ${LARGE_BLOB} THEN data END AS data, ${TIME} FROM waypost_blobs WHERE ${GIVEN}`,
  getLarge: `SELECT ${RV}, data, ${TIME} FROM waypost_blobs WHERE ${GIVEN}`,
  paid: `SELECT ${RV} FROM waypost_paid WHERE ${GIVEN}`,
  totals:
    "SELECT coalesce(sum(blobs), 0)::float8 AS blobs, coalesce(sum(bytes), 0)::float8 AS bytes FROM waypost_totals",
  state: "SELECT key, value FROM waypost_state",
  setState: "INSERT INTO waypost_state VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = $2",
  claimState:
    "INSERT INTO waypost_state AS s VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET value = s.value RETURNING value",
  deleteState: "DELETE FROM waypost_state WHERE key = $1",
  rowsOf: "SELECT reltuples AS count FROM pg_class WHERE oid = $1::regclass",
};

export const LIST: Record<keyof Records, string> = {
  blobs: `SELECT ${RV}, size, ${TIME} FROM waypost_blobs t WHERE t.rv >= decode($1, 'hex') ORDER BY t.rv LIMIT $2`,
  paid: `SELECT ${RV}, ${TIME} FROM waypost_paid t WHERE t.rv >= decode($1, 'hex') ORDER BY t.rv LIMIT $2`,
  redemptions: `SELECT encode(hash, 'hex') AS hash, encode(purpose, 'hex') AS purpose, ${TIME}
                FROM waypost_redemptions t WHERE t.hash >= decode($1, 'hex') ORDER BY t.hash LIMIT $2`,
};

/** One step, which gives the count of rows deleted. Nodes that expire at once pass over each other's rows. */
export const EXPIRE: Record<keyof Records, string> = {
  blobs: `WITH due AS (
            SELECT rv, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS ahead
            FROM (${oldest("waypost_blobs", "rv, size")}) AS locked
          ), gone AS (
            DELETE FROM waypost_blobs WHERE rv = ANY (ARRAY(SELECT rv FROM due WHERE ahead < ${EXPIRY_BYTES})) RETURNING size
          )
          SELECT count(*)::integer, waypost_count(-count(*), -coalesce(sum(size), 0)) FROM gone`,
  paid: expiry("waypost_paid", "rv"),
  redemptions: expiry("waypost_redemptions", "hash"),
};
