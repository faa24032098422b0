import type { Clock } from "../../common/clock.js";
import type { Payee } from "../../lightning/wallet.js";
import type { FullIdentity } from "../../protocol/identity.js";
import type { ServerProperties } from "../../protocol/session/properties.js";
import type { Settings } from "../settings.js";
import type { RelayStore } from "../store/interface.js";
import type { Buffers } from "./buffers.js";
import type { Deliveries } from "./deliveries.js";
import type { Shelf } from "./shelf.js";
import type { Subscribers } from "./subscribers.js";

/** No RV, token or invoice is ever logged. */
export type Log = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} };

/** Everything that a relay counts upwards, by the name of its metric. */
export const COUNTERS = {
  sessions: "sessions opened",
  pushes: "blobs stored",
  pushed_bytes: "bytes of the blobs stored",
  deliveries: "blobs sent to subscribers",
  delivered_bytes: "bytes of the blobs sent to subscribers",
  acks: "blobs acknowledged and deleted",
  invoices: "invoices made",
  payments: "payments redeemed",
  paid_milliatoms: "milli-atoms redeemed",
  payment_failures: "pushes and subscriptions refused as unpaid",
  store_errors: "calls that the store failed",
  wallet_errors: "calls that the Lightning node failed",
  handshake_errors: "connections that failed before TLS or WebSocket was up",
  proxy_errors: "connections dropped for their PROXY header",
  protocol_errors: "connections closed for breaking the protocol",
  timeouts: "connections closed for silence",
  banned: "connections refused or closed by a ban",
  token_failures: "sessions refused or closed for their token",
};

/** The settings that slow or refuse a client. Each time one does is counted. */
export const LIMITS = [
  "maxconnections",
  "maxconnectionsperaddress",
  "maxhandshakes",
  "maxhandshakesperaddress",
  "maxbandwidthperaddress",
  "maxsubscriptions",
  "maxsubscriptionstotal",
  "maxbuffered",
  "maxstorage",
] as const;

export type Counts = Record<keyof typeof COUNTERS | (typeof LIMITS)[number], number>;

export const zeroCounts = (): Counts =>
  Object.fromEntries([...Object.keys(COUNTERS), ...LIMITS].map((name) => [name, 0])) as Counts;

/** What the parts of one relay share. */
export interface Context {
  readonly settings: Settings;
  /** The settings as the welcome has them, but for the time. */
  readonly properties: ServerProperties;
  readonly identity: FullIdentity;
  readonly store: RelayStore;
  /** Only under the paid scheme. */
  readonly payee: Payee | undefined;
  readonly clock: Clock;
  readonly log: Log;
  readonly counts: Counts;
  readonly buffers: Buffers;
  readonly shelf: Shelf;
  readonly subscribers: Subscribers<Deliveries>;
  /** Says that nobody will look at these bytes again. */
  free(bytes: Uint8Array): void;
  /** Counts and logs a call that the store or the Lightning node failed. */
  fault(error: unknown): void;
}
