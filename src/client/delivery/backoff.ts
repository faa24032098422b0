import { type Alarm, MINUTE, SECOND } from "../../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { isStorageFault } from "../../storage/database.js";
import type { Core } from "../core.js";

/** Runs a task on demand, but after a failure only when a growing pause has passed. */
export class Backoff {
  /** The last failure, until the next success or `retryNow`. */
  problem: WaypostError | undefined;
  #pause = 0;
  #paused = false;
  #alarm: Alarm;

  constructor(
    private readonly core: Core,
    task: () => void,
  ) {
    this.#alarm = core.alarm(() => {
      this.#paused = false;
      task();
    });
  }

  /** Asks for the task to run. */
  request(): void {
    if (!this.#paused) this.#alarm.within(0);
  }

  retryNow(): void {
    this.problem = undefined;
    this.#pause = 0;
    this.#alarm.within(0);
  }

  succeeded(): void {
    if (this.#paused) return;
    this.problem = undefined;
    this.#pause = 0;
  }

  /** A lost connection is the link's to report and retry. */
  failed(error: unknown): void {
    this.core.changes.notify();
    if (this.#paused || /^(offline|timeout|protocol|closed)$/.test(codeOf(error))) return;
    this.problem =
      error instanceof WaypostError
        ? error
        : isStorageFault(error)
          ? new WaypostError(
              "storage",
              `cannot write to the profile (${messageOf(error)}); free some disk space, and work resumes`,
            )
          : new WaypostError("internal", messageOf(error));
    this.#pause = Math.min(2 * this.#pause || SECOND, MINUTE / 2);
    this.#paused = true;
    this.#alarm.within(this.#pause);
  }
}
