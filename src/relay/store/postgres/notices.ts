import type { Client } from "pg";
import { SECOND } from "../../../common/clock.js";
import { sleep } from "../../../common/signal.js";
import type { StoreWatcher } from "../interface.js";
import { CHANNEL } from "./schema.js";
import type { Server } from "./server.js";

const RETRY_INTERVAL = SECOND / 2;
/** A connection that only listens would never learn that its peer has vanished. */
const HEARTBEAT = 5 * SECOND;

/** Tells the watcher what other writers store, over a connection that is reopened until `stopped` aborts. */
export async function followNotices(
  server: Server,
  watcher: StoreWatcher,
  isOurs: (writer: string) => boolean,
  stopped: AbortSignal,
): Promise<void> {
  while (!stopped.aborted) {
    const lost = new AbortController();
    const stop = () => lost.abort();
    stopped.addEventListener("abort", stop);
    let client: Client | undefined;
    try {
      client = server.client().on("error", stop);
      client.on("notification", ({ payload = "" }) => {
        const [writer = "", rvs = ""] = payload.split(" ");
        if (!isOurs(writer) && !stopped.aborted) watcher.stored(rvs.match(/[0-9a-f]{64}/g) ?? []);
      });
      await client.connect();
      await client.query(`LISTEN ${CHANNEL}`);
      lost.signal.throwIfAborted();
      watcher.missed();
      for (;;) {
        await sleep(server.clock, HEARTBEAT, lost.signal);
        await client.query("SELECT");
      }
    } catch {
      // The calls on the store fail too, and they say why.
    }
    stopped.removeEventListener("abort", stop);
    void client?.end();
    await sleep(server.clock, RETRY_INTERVAL, stopped).catch(() => {});
  }
}
