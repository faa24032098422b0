import { WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import { ATOM } from "../../lightning/wallet.js";
import { pushCost, type ServerProperties } from "../../protocol/session/properties.js";
import type { Core } from "../core.js";

/** A setting that limits spending. Whatever waits for it to be raised is tried again at once. */
export function defineLimit(core: Core, key: string, fallback: string, unit: string, about: string): () => bigint {
  return core.settings.define({
    key,
    default: fallback,
    about: `${about}, in ${unit}`,
    parse(text) {
      if (/^\d{1,15}$/.test(text)) return BigInt(text);
      throw new WaypostError(
        "usage",
        `${key} is a whole number of ${unit}, such as ${fallback}, not "${inertLine(text.slice(0, 40))}"`,
      );
    },
    changed: () => core.waits.retryNow(),
  });
}

/** Channels carry nothing under an atom. */
const payable = (cost: bigint) => (cost && cost < ATOM ? ATOM : cost);

/** What we pay a relay for a blob of this many bytes. */
export const pushPrice = (properties: ServerProperties, bytes: number): bigint =>
  properties.payscheme === "free" ? 0n : payable(pushCost(properties, bytes));

const tooDear = (asked: bigint, what: string, key: string, ceiling: bigint) =>
  new WaypostError(
    "limit",
    `the relay asks ${asked} milli-atoms for ${what}, above your ceiling of ${ceiling}; to accept that, run: waypost config set ${key} ${asked}`,
  );

/** A paid relay's prices, held to the user's ceilings: a relay may change them with any connection. */
export class Prices {
  readonly #maxPushRate: () => bigint;
  readonly #maxSubRate: () => bigint;

  constructor(core: Core) {
    this.#maxPushRate = defineLimit(core, "maxpushrate", "500", "milli-atoms", "the most to pay a relay for a byte");
    this.#maxSubRate = defineLimit(core, "maxsubrate", "5000", "milli-atoms", "the most to pay for a subscription");
  }

  /** The rate is that of this blob, so that the relay's least price for a push counts too. */
  push(properties: ServerProperties, bytes: number): bigint {
    const size = BigInt(bytes || 1);
    const rate = (pushCost(properties, bytes) + size - 1n) / size;
    if (rate > this.#maxPushRate()) throw tooDear(rate, "a byte", "maxpushrate", this.#maxPushRate());
    return pushPrice(properties, bytes);
  }

  subscriptions({ subpayrate: rate }: ServerProperties, count: number): bigint {
    if (rate > this.#maxSubRate()) throw tooDear(rate, "a subscription", "maxsubrate", this.#maxSubRate());
    return payable(rate * BigInt(count));
  }
}
