import { type Clock, DAY, SECOND } from "../../common/clock.js";
import type { Settings } from "../settings.js";
import { LARGE_BLOB, type Totals } from "../store/interface.js";

/** What a blob takes in a store beside its bytes, so that a flood of empty ones fills the quota too. */
const BLOB_OVERHEAD = 128;
/** Large blobs stop at this share of the quota, so that talk goes on when files have filled the relay. */
const LARGE_SHARE = 0.95;

/** How much a store may hold, and for how long. Between readings of the store's totals it keeps its own estimate. */
export class Shelf {
  totals: Totals = { blobs: 0, bytes: 0 };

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

  hasRoom(size: number): boolean {
    const { blobs, bytes } = this.totals;
    const quota = this.settings.maxstorage * (size > LARGE_BLOB ? LARGE_SHARE : 1);
    return bytes + size + (blobs + 1) * BLOB_OVERHEAD <= quota;
  }

  add(size: number): void {
    this.totals.blobs++;
    this.totals.bytes += size;
  }

  subtract(size: number): void {
    this.totals.blobs = Math.max(0, this.totals.blobs - 1);
    this.totals.bytes = Math.max(0, this.totals.bytes - size);
  }
}
