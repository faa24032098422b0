import type { Signal } from "../common/signal.js";

/** Every wait in the client is a condition, looked at again whenever something may have changed. */
export class Changes {
  #waiting = new Set<() => void>();
  #scheduled = false;

  /** Cheap, and safe inside a transaction: conditions are looked at afterwards, once for many calls. */
  notify(): void {
    if (this.#scheduled || !this.#waiting.size) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      for (const look of [...this.#waiting]) look();
    });
  }

  /** Resolves with the first truthy value of `check`; rejects if that throws, or with the signal's reason. */
  until<T>(check: () => T, signal: Signal): Promise<Exclude<NonNullable<T>, false>> {
    return new Promise((resolve, reject) => {
      const finish = () => {
        if (this.#waiting.delete(look)) signal.removeEventListener("abort", look);
      };
      const look = () => {
        try {
          const value = check();
          if (!value) {
            signal.throwIfAborted();
            return true;
          }
          resolve(value as Exclude<NonNullable<T>, false>);
        } catch (error) {
          reject(error);
        }
        finish();
        return false;
      };
      if (!look()) return;
      this.#waiting.add(look);
      signal.addEventListener("abort", look);
    });
  }
}
