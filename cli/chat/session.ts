import type { Handle } from "../../src/api/handle.js";
import type { OperationName, ParamsOf, ResultOf } from "../../src/api/table.js";
import type { Conversation } from "../../src/client/conversations.js";
import type { TransferView } from "../../src/client/files/records.js";
import { SECOND, systemClock } from "../../src/common/clock.js";
import { asWaypostError } from "../../src/common/errors.js";
import { sleep } from "../../src/common/signal.js";

/** A burst of news is taken in at most this often, in milliseconds. */
const PACE = { events: 30, notices: 100 };
/** Some changes bring neither an event nor a notice, such as a rename by another process. */
const LOOK_EVERY = 3 * SECOND;

/** `log`: there may be new events or names. `states`: only delivery and the connection may have changed. */
export type Change = "log" | "states";

/** What the screen knows of the profile, kept up to date through calls alone, since another process may own it. */
export class Session {
  nick = "";
  conversations: Conversation[] = [];
  /** The conversation that was open last time. */
  resume = "";
  latest = 0;
  status: ResultOf<"status"> | undefined;
  /** Those that are moving. */
  readonly transfers = new Map<number, TransferView>();
  /** Why the profile cannot be read, while that is so. */
  trouble: string | undefined;

  constructor(public handle: Handle) {}

  /** Answers from what the profile holds, and queues what is to be sent, without waiting for the relay. */
  now<N extends OperationName>(name: N, params: ParamsOf<N>): Promise<ResultOf<N>> {
    return this.handle.call(name, params, { timeout: 0 });
  }

  find(id: string): Conversation | undefined {
    return this.conversations.find((one) => one.id === id);
  }

  async readList(): Promise<void> {
    this.nick ||= (await this.handle.call("whoami", {})).nick;
    const { conversations, current, latest } = await this.handle.call("conversation.list", {});
    [this.conversations, this.resume, this.latest] = [conversations, current, latest];
  }

  async readStatus(): Promise<void> {
    this.status = await this.now("status", {});
  }

  /** Calls `changed` for all news, one call at a time for each source of it, until the signal aborts. */
  async follow(changed: (change: Change) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { handle } = this;
    const repeat = async (pause: number, wait: () => Promise<Change>) => {
      while (!signal.aborted) {
        let failed = false;
        try {
          await changed(await wait());
        } catch (error) {
          failed = true;
          if (!signal.aborted) this.trouble = asWaypostError(error).message;
        }
        await sleep(systemClock, failed ? SECOND : pause, signal).catch(() => {});
      }
    };
    let after = 0;
    this.transfers.clear();
    await Promise.all([
      repeat(LOOK_EVERY, async () => "log"),
      repeat(PACE.events, async () => {
        await handle.call("event.next", { after: this.latest, outgoing: true, limit: 1, wait: true }, { signal });
        return "log";
      }),
      repeat(PACE.notices, async () => {
        const notices = await handle.call("notice.next", { after }, { signal });
        for (const notice of notices) {
          after = notice.seq;
          if (notice.type !== "transfer") continue;
          if (notice.state === "sending" || notice.state === "receiving") this.transfers.set(notice.transfer, notice);
          else this.transfers.delete(notice.transfer);
        }
        return "states";
      }),
    ]);
  }
}
