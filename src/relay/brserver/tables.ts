import { MINUTE, systemClock } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import { Server } from "../store/postgres/server.js";
import type { Found } from "./import.js";

/** Its times are UTC. A payment has only a date, and is taken to be from the end of that day. */
const QUERIES = {
  redemptions: "SELECT payment_id, insert_time + 1, NULL FROM redeemed_push_payments",
  paid: "SELECT rendezvous_point, insert_ts, NULL FROM paid_subs",
  blobs: "SELECT rendezvous_point, insert_ts, payload FROM data",
};

/** The records in a brserver's PostgreSQL database. */
export async function* rowsIn(url: string): AsyncGenerator<Found> {
  const server = new Server(url, systemClock, MINUTE);
  const client = server.client().on("error", () => {});
  try {
    await client.connect();
    await client.query("BEGIN READ ONLY");
    for (const kind of Object.keys(QUERIES) as Found["kind"][]) {
      const columns = "id, floor(extract(epoch FROM time) * 1000)::float8 AS time, data";
      await client.query(`DECLARE ${kind} CURSOR FOR SELECT ${columns} FROM (${QUERIES[kind]}) AS t (id, time, data)`);
      for (;;) {
        const { rows } = await client.query(`FETCH ${kind === "blobs" ? 32 : 1000} FROM ${kind}`);
        if (!rows.length) break;
        for (const { id, time, data } of rows) yield { kind, id, time, data: data ?? undefined };
      }
    }
  } catch (error) {
    const next = "check [postgres] in brserver.conf, or give --set brserverdb= to start without its messages";
    throw new WaypostError("storage", `cannot import from ${server.place} (${inertLine(messageOf(error))}); ${next}`);
  } finally {
    await client.end();
  }
}
