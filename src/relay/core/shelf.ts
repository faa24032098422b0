import { type Clock, DAY, SECOND } from "../../common/clock.js";
import type { Settings } from "../settings.js";
import { LARGE_BLOB, type RelayStore, type Totals } from "../store/interface.js";

/** What a blob takes in a store beside its bytes, so that a flood of empty ones fills the quota too. */
const BLOB_OVERHEAD = 128;
/** Large blobs stop at this share of the quota, so that talk goes on when files have filled the relay. */
const LARGE_SHARE = 0.95;

/** How much a store may hold, and for how long. Between readings of the store's totals it keeps its own estimate. */
export class Shelf {
  /** The estimate is the sum of these two. `#change` is what this node has stored and removed since it started. */
  #read: Totals = { blobs: 0, bytes: 0 };
  readonly #change: Totals = { blobs: 0, bytes: 0 };
  #reserved = 0;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  /** A blob or a paid mark from before this time has expired. */
  get oldest(): number {
    return this.clock.now() - this.settings.expirationdays * DAY;
  }

  /** A payment from before this time buys nothing. */
  get oldestPayment(): number {
    return this.clock.now() - this.settings.pushpaymentlifetime * SECOND;
  }

  get totals(): Totals {
    return { blobs: this.#read.blobs + this.#change.blobs, bytes: this.#read.bytes + this.#change.bytes };
  }

  /** Corrects the estimate, which knows nothing of expiry or of other nodes. */
  async reread(store: RelayStore): Promise<void> {
    const before = { ...this.#change };
    const { blobs, bytes } = await store.totals();
    this.#read = { blobs: blobs - before.blobs, bytes: bytes - before.bytes };
  }

  hasRoom(size: number): boolean {
    const { blobs, bytes } = this.totals;
    const quota = this.settings.maxstorage * (size > LARGE_BLOB ? LARGE_SHARE : 1);
    return bytes + blobs * BLOB_OVERHEAD + this.#reserved + size + BLOB_OVERHEAD <= quota;
  }

  /** A blob is on its way to the store. */
  reserve(size: number): void {
    this.#reserved += size + BLOB_OVERHEAD;
  }

  /** Ends a reservation. */
  settle(size: number, stored: boolean): void {
    this.#reserved -= size + BLOB_OVERHEAD;
    if (!stored) return;
    this.#change.blobs++;
    this.#change.bytes += size;
  }

  removed(size: number): void {
    this.#change.blobs--;
    this.#change.bytes -= size;
  }
}
