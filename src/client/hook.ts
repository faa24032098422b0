/** Lets features act on what the core does, without the core knowing them. Listeners run at once, in order. */
export class Hook<Args extends unknown[] = []> {
  #listeners: ((...args: Args) => void)[] = [];

  add(listener: (...args: Args) => void): void {
    this.#listeners.push(listener);
  }

  /** Like `run`, with each listener called through `guard`. */
  runGuarded(guard: (call: () => void) => void, ...args: Args): void {
    for (const listener of this.#listeners) guard(() => listener(...args));
  }

  run(...args: Args): void {
    for (const listener of this.#listeners) listener(...args);
  }
}
