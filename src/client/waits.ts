import { SECOND } from "../common/clock.js";
import { codeOf, type WaypostError } from "../common/errors.js";
import { Deadline, type Signal } from "../common/signal.js";
import type { Core } from "./core.js";

const BRIEF_WAIT = 5 * SECOND;
const REFRESH = { connecting: 10 * SECOND, catchingUp: 2 * SECOND };

/** How long a caller is willing to wait. */
export interface Wait {
  signal: Signal;
  /** Sits out an outage, where an impatient caller is told of it at once. */
  patient: boolean;
}

/** The ways in which a user's call waits for the relay or a peer. */
export class Waits {
  #refreshed: Promise<void> | undefined;

  constructor(private readonly core: Core) {}

  /** Why nothing moves, if that is known. */
  get obstacle(): WaypostError | undefined {
    const { link, subscriptions, pusher, inbox } = this.core;
    return link.problem ?? subscriptions.problem ?? pusher.problem ?? inbox.problem;
  }

  /** Waits for something that needs the relay, connecting if need be. Call `changes.notify` when `check` may change. */
  until<T>(check: () => T, { signal, patient }: Wait): Promise<Exclude<NonNullable<T>, false>> {
    const { link, changes, closing } = this.core;
    link.start();
    return changes.until(() => {
      closing.throwIfAborted();
      const value = check();
      const obstacle = value ? undefined : this.obstacle;
      if (obstacle && (!patient || obstacle.code === "untrusted-relay")) throw obstacle;
      return value;
    }, signal);
  }

  /** Like `until`, for the answer of a peer who may be offline: gives up quietly, after a few seconds unless `patient`. */
  async briefly(check: () => unknown, wait: Wait): Promise<void> {
    const limit = new Deadline(this.core.clock, wait.patient ? Number.POSITIVE_INFINITY : BRIEF_WAIT, wait.signal);
    try {
      await this.until(check, { ...wait, signal: limit });
    } catch (error) {
      if (codeOf(error) !== "timeout") throw error;
    } finally {
      limit.cancel();
    }
  }

  /** For a user who is waiting: tries again now whatever is pausing after a failure. */
  retryNow(): void {
    const { link, subscriptions, pusher } = this.core;
    if (link.problem && link.problem.code !== "untrusted-relay") link.retryNow();
    subscriptions.retryNow();
    pusher.retryNow();
  }

  /**
   * Resolves once this process has had a short chance to handle what is waiting, so that a command acts on what is
   * known now. Callers resume in the order in which they came.
   */
  refreshed(): Promise<void> {
    this.#refreshed ??= this.#refresh();
    return this.#refreshed;
  }

  /** Waits until nothing more is waiting at the relay, and the relay holds all that we have to say. */
  async settle(wait: Wait): Promise<void> {
    const { core } = this;
    const { link, subscriptions, inbox, receiver, receipts, pusher, changes } = core;
    const idle = () => core.online && !core.busy && subscriptions.idle && inbox.idle && !receiver.holding;
    for (let seen = -1; ; ) {
      const session = await this.until(() => idle() && link.session, wait);
      if (seen === inbox.received) return;
      seen = inbox.received;
      let caughtUp = false;
      session
        .caughtUp()
        .catch(() => {
          seen = -1;
        })
        .finally(() => {
          caughtUp = true;
          changes.notify();
        });
      await this.until(() => caughtUp && inbox.idle, wait);
      if (seen === inbox.received) receipts.confirmAll();
      await pusher.flushed(wait);
    }
  }

  async #refresh(): Promise<void> {
    const { core } = this;
    const within = async (ms: number, check: () => unknown) => {
      const limit = new Deadline(core.clock, ms);
      await this.until(check, { signal: limit, patient: false }).catch(() => {});
      limit.cancel();
    };
    await within(REFRESH.connecting, () => core.link.session);
    if (core.link.session) await within(REFRESH.catchingUp, () => core.online);
  }
}
