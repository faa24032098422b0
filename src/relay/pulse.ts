import { Alarm, SECOND } from "../common/clock.js";
import type { RelayCore } from "./core/relay.js";
import { setEntry } from "./registry.js";

const INTERVAL = 2 * SECOND;
/** A node whose figures do not change still writes them this often, and counts as gone after three times as long. */
const HEARTBEAT = 20 * SECOND;

/** A node's regular round: it learns of new bans and revocations, and leaves its figures for `relay stats`. */
export class Pulse {
  readonly #alarm: Alarm;
  readonly #started: number;
  #published = "";
  #publishedAt = 0;
  #answeredAt: number;
  #failed = false;
  #round: Promise<void> | undefined;

  constructor(
    private readonly core: RelayCore,
    private readonly name: string,
    private readonly address: string,
  ) {
    const { clock } = core.context;
    this.#started = this.#answeredAt = clock.now();
    this.#alarm = new Alarm(clock, () => void this.beat());
  }

  get storeIsUp(): boolean {
    return !this.#failed && this.core.context.clock.now() - this.#answeredAt < 3 * INTERVAL;
  }

  /** Makes a round now, and goes on making them. */
  beat(): Promise<void> {
    const { log, fault } = this.core.context;
    this.#round = this.#publish().then(
      () => {
        if (this.#failed) log.warn({}, "the store works again");
        this.#failed = false;
      },
      (error) => {
        this.#failed = true;
        fault(error);
      },
    );
    return this.#round.then(() => this.#alarm.within(INTERVAL));
  }

  async stop(): Promise<void> {
    this.#alarm.stop();
    await this.#round;
    if (!this.#failed) await setEntry(this.core.context.store, "node", this.name, null).catch(this.core.context.fault);
  }

  async #publish(): Promise<void> {
    const { store, clock, counts } = this.core.context;
    await this.core.refresh();
    const now = clock.now();
    this.#answeredAt = now;
    const figures = { ...this.core.gauges, ...counts };
    const text = JSON.stringify(figures);
    if (text === this.#published && now - this.#publishedAt < HEARTBEAT && !this.#failed) return;
    const entry = { until: now + 3 * HEARTBEAT, started: this.#started, address: this.address, figures };
    await setEntry(store, "node", this.name, entry);
    this.#published = text;
    this.#publishedAt = now;
  }
}
