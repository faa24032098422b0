import { type Clock, SECOND } from "./clock.js";
import { WaypostError } from "./errors.js";

/** The part of an `AbortSignal` that waits use. */
export interface Signal {
  readonly aborted: boolean;
  readonly reason: unknown;
  throwIfAborted(): void;
  addEventListener(type: "abort", listener: () => void): void;
  removeEventListener(type: "abort", listener: () => void): void;
}

/**
 * A signal that aborts with `timeout` after `ms`, or along with `parent`. `cancel` lets go of both. Every call has one,
 * and an `AbortController` would cost more than signing its message.
 */
export class Deadline implements Signal {
  aborted = false;
  reason: unknown;
  #listeners: Set<() => void> | undefined;
  readonly #stopTimer: (() => void) | undefined;

  constructor(
    clock: Clock,
    ms: number,
    private readonly parent?: Signal,
  ) {
    if (Number.isFinite(ms))
      this.#stopTimer = clock.after(ms, () =>
        this.abort(new WaypostError("timeout", `timed out after ${ms / SECOND} s`)),
      );
    if (parent?.aborted) this.#follow();
    parent?.addEventListener("abort", this.#follow);
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of this.#listeners ?? []) listener();
  }

  cancel(): void {
    this.#stopTimer?.();
    this.parent?.removeEventListener("abort", this.#follow);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  addEventListener(_: "abort", listener: () => void): void {
    this.#listeners ??= new Set();
    this.#listeners.add(listener);
  }

  removeEventListener(_: "abort", listener: () => void): void {
    this.#listeners?.delete(listener);
  }

  readonly #follow = (): void => this.abort(this.parent?.reason);
}

/** Rejects with the signal's reason when it aborts. */
export function sleep(clock: Clock, ms: number, signal?: Signal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      cancel();
      reject(signal?.reason);
    };
    const cancel = clock.after(ms, () => {
      signal?.removeEventListener("abort", abort);
      resolve();
    });
    signal?.addEventListener("abort", abort);
  });
}
