interface Call<Item, Result> {
  item: Item;
  /** Its share of a full batch, which weighs 1. */
  weight: number;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Runs one batch at a time and gathers the next meanwhile, so that a busier relay makes larger batches, not more. */
export class Batches<Item, Result> {
  readonly #waiting: Call<Item, Result>[] = [];
  #running = false;

  /** `run` gives a result for each item, in their order. */
  constructor(private readonly run: (items: Item[]) => Promise<Result[]>) {}

  /** Calls settle in the order they were made. */
  add(item: Item, weight: number): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, weight, resolve, reject });
      if (this.#running) return;
      this.#running = true;
      setImmediate(() => this.#drain());
    });
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length) {
      let weight = 0;
      const full = this.#waiting.findIndex((call) => {
        weight += call.weight;
        return weight >= 1;
      });
      const calls = this.#waiting.splice(0, full + 1 || this.#waiting.length);
      try {
        const results = await this.run(calls.map(({ item }) => item));
        for (const [i, { resolve }] of calls.entries()) resolve(results[i] as Result);
      } catch (error) {
        // Those behind would each wait for a time-out of their own, and could take effect out of order.
        for (const { reject } of [...calls, ...this.#waiting.splice(0)]) reject(error);
      }
    }
    this.#running = false;
  }
}
