/** Time as an argument, so that tests can run whole conversations on a clock of their own. */
export interface Clock {
  /** Unix milliseconds. */
  now(): number;
  /** Runs `task` once, after `ms`; 0 means after the I/O that is ready now. Returns a function that cancels it. */
  after(ms: number, task: () => void): () => void;
}

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** In milliseconds. A timer that is set for longer fires at once, or is refused. */
export const LONGEST_TIMER = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: Date.now,
  after(ms, task) {
    if (ms <= 0 && typeof setImmediate === "function") {
      const immediate = setImmediate(task);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(task, Math.min(ms, LONGEST_TIMER));
    return () => clearTimeout(timer);
  },
};

export const seconds = (ms: number): number => Math.floor(ms / SECOND);

/** An ISO time as people read it, in this machine's zone and to the minute. */
export function localTime(iso: string): string {
  const time = new Date(iso);
  const local = new Date(time.getTime() - time.getTimezoneOffset() * MINUTE);
  return Number.isNaN(local.getTime()) ? iso : local.toISOString().slice(0, 16).replace("T", " ");
}

/** A task that runs once however often it is asked for in the meantime. */
export class Alarm {
  #cancel: (() => void) | undefined;
  #due = 0;
  #stopped = false;

  constructor(
    private readonly clock: Clock,
    private readonly task: () => void,
  ) {}

  /** Makes sure the task runs within `ms`. */
  within(ms: number): void {
    const due = this.clock.now() + ms;
    if (this.#stopped || (this.#cancel && this.#due <= due)) return;
    this.#cancel?.();
    this.#due = due;
    this.#cancel = this.clock.after(ms, () => {
      this.#cancel = undefined;
      this.task();
    });
  }

  /** Cancels the task for good. */
  stop(): void {
    this.#stopped = true;
    this.#cancel?.();
  }
}
