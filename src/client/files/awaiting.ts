import { SECOND } from "../../common/clock.js";
import { codeOf, messageOf } from "../../common/errors.js";
import { Deadline } from "../../common/signal.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import type { Transfer } from "./records.js";
import type { Transfers } from "./transfers.js";

/** How long a caller with no timeout of its own waits for a first answer, and then for each next chunk. */
const PATIENCE = { asking: 5 * SECOND, receiving: 30 * SECOND };

/** Waits while a download is under way. Gives the reason if it still is when the caller's patience ends. */
export async function awaitDownload(
  core: Core,
  transfers: Transfers,
  id: number,
  wait: Wait,
): Promise<string | undefined> {
  const now = () => transfers.get(id) as Transfer;
  for (let seen = now(); seen.state === "asking" || seen.state === "receiving"; seen = now()) {
    const { state, bytes, size, reason, peer } = seen;
    if (reason && !wait.patient) return reason;
    const checking = state === "receiving" && bytes === size;
    const limit = new Deadline(
      core.clock,
      wait.patient || checking ? Number.POSITIVE_INFINITY : PATIENCE[state],
      wait.signal,
    );
    const moved = () => {
      const download = now();
      return download.state !== state || download.bytes !== bytes || download.reason !== reason;
    };
    try {
      // Checking a file needs no relay.
      await core.waits.until(moved, { signal: limit, patient: wait.patient || checking });
    } catch (error) {
      if (codeOf(error) !== "timeout" && (wait.signal.aborted || core.closing.aborted)) throw error;
      const silence = `${core.contacts.nameOf(peer)} has not ${state === "asking" ? "answered" : "sent it all"} yet`;
      return (
        now().reason ?? (codeOf(error) === "timeout" ? (core.waits.obstacle?.message ?? silence) : messageOf(error))
      );
    } finally {
      limit.cancel();
    }
  }
  return undefined;
}
