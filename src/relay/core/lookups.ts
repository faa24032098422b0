import { SECOND } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { BlobInfo } from "../store/interface.js";
import type { Context } from "./context.js";

/** RVs in one question to the store, so that a long list of subscriptions takes turns with other work. */
const MAX_BATCH = 1024;

/** The RVs of one session that the store has yet to be asked about. One question is out at a time. */
export class Lookups {
  /** Each RV with the number of its subscription. */
  readonly #waiting = new Map<Id, number>();
  #firstWaiting = Infinity;
  #firstAsked = Infinity;
  #asking = false;
  #stopped = false;
  #cancelRetry: (() => void) | undefined;

  constructor(
    private readonly context: Context,
    private readonly answered: (blobs: BlobInfo[]) => void,
  ) {}

  get idle(): boolean {
    return !this.#asking && !this.#waiting.size;
  }

  /** No subscription with a lower number awaits an answer. */
  get firstOpen(): number {
    return Math.min(this.#firstWaiting, this.#firstAsked);
  }

  add(rv: Id, order: number): void {
    this.#waiting.set(rv, order);
    this.#firstWaiting = Math.min(this.#firstWaiting, order);
  }

  delete(rv: Id): void {
    if (this.#waiting.delete(rv) && !this.#waiting.size) this.#firstWaiting = Infinity;
  }

  start(): void {
    if (this.#asking || !this.#waiting.size) return;
    const rvs: Id[] = [];
    this.#firstAsked = this.#firstWaiting;
    this.#firstWaiting = Infinity;
    for (const [rv, order] of this.#waiting) {
      if (rvs.length < MAX_BATCH) rvs.push(rv);
      else if (order < this.#firstWaiting) this.#firstWaiting = order;
    }
    if (rvs.length === this.#waiting.size) this.#waiting.clear();
    else for (const rv of rvs) this.#waiting.delete(rv);
    this.#asking = true;
    this.#ask(rvs);
  }

  stop(): void {
    this.#stopped = true;
    this.#waiting.clear();
    this.#cancelRetry?.();
  }

  #ask(rvs: Id[]): void {
    const { store, clock, fault } = this.context;
    store.find(rvs).then(
      (blobs) => {
        this.#asking = false;
        this.#firstAsked = Infinity;
        this.answered(blobs);
      },
      (error) => {
        fault(error);
        if (!this.#stopped) this.#cancelRetry = clock.after(SECOND, () => this.#ask(rvs));
      },
    );
  }
}
