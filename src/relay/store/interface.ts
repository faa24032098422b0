import type { Id } from "../../protocol/json/codec.js";

/** A blob of more bytes than this is large: it may be overtaken, and must hold up no small one. */
export const LARGE_BLOB = 64 * 1024;

/** Every time in a store is in Unix milliseconds, comes from the caller, and is given back exactly. */
export interface StoredBlob {
  rv: Id;
  data: Uint8Array;
  time: number;
}

export interface BlobInfo {
  rv: Id;
  size: number;
  time: number;
}

/** Anyone may subscribe to this RV without paying. */
export interface PaidMark {
  rv: Id;
  time: number;
}

/** A spent payment. */
export interface Redemption {
  hash: Id;
  /** A digest of what it bought, which tells a resend from a second use. */
  purpose: Id;
  time: number;
}

export type PutResult =
  | "stored"
  | "occupied" // the RV keeps the blob that it had; the payment is spent all the same
  | "repeated" // the payment was spent before on this same purpose; nothing changed
  | "spent"; // the payment was spent before on something else; nothing changed

export interface Records {
  blobs: BlobInfo;
  paid: PaidMark;
  redemptions: Redemption;
}

export interface Totals {
  blobs: number;
  bytes: number;
}

/** Hears what others (the nodes of a cluster, a migration) store. It need not hear of this store object's own puts. */
export interface StoreWatcher {
  /** These RVs now hold blobs, in the order in which they were stored. */
  stored(rvs: readonly Id[]): void;
  /** Notices may have been lost, and flow again now: whatever matters must be looked up anew. */
  missed(): void;
}

/**
 * Where a relay keeps everything. No method blocks the event loop, and each rejects with a `storage` error, within a
 * bounded time, while the store is down; a rejected write may or may not have happened.
 *
 * A store keeps no bytes that it was given once the call has settled, nor any that it gives: the caller may free them.
 *
 * Callers do not wait for one call before making the next, and a store should commit concurrent writes together.
 * Calls on one store object keep these orders:
 * - Puts of small blobs take effect, and resolve, in the order of the calls.
 * - A `put`, `find` or `get` sees every `remove` that was called before it, resolved or not.
 * - Every call sees every write that has resolved, on any node.
 */
export interface RelayStore {
  /** Stores the blob and spends the payment in one transaction. Resolves once its result would outlive a power cut. */
  put(blob: StoredBlob, payment?: Redemption): Promise<PutResult>;
  /** Those of `rvs` that hold a blob, in the order given. Called for nearly every message, and mostly finds none. */
  find(rvs: readonly Id[]): Promise<BlobInfo[]>;
  /** Like `find`, with the bytes. The caller bounds their sum. */
  get(rvs: readonly Id[]): Promise<StoredBlob[]>;
  /** Deletes the blob only if it has this time, so that a late ack spares its successor. A power cut may undo it. */
  remove(rv: Id, time: number): Promise<void>;

  /** Those of `rvs` that have no paid mark, in the order given. */
  unpaid(rvs: readonly Id[]): Promise<Id[]>;
  /**
   * Adds the marks and spends the payment in one durable transaction; an existing mark keeps its time. False, with
   * nothing changed, if the payment was spent before on another purpose.
   */
  markPaid(marks: readonly PaidMark[], payment?: Redemption): Promise<boolean>;

  /** Deletes every record with a time before the one given for its kind, in steps that let other calls through. */
  expire(before: Record<keyof Records, number>): Promise<void>;
  /** Cheap enough to ask every few seconds, whatever the store's size. */
  totals(): Promise<Totals>;
  /** Up to `limit` records whose key (the RV, or a redemption's hash) is `from` or above, in the order of their keys. */
  list<Kind extends keyof Records>(kind: Kind, from: Id, limit: number): Promise<Records[Kind][]>;

  /** The few texts that all nodes share: the identity, bans, revoked tokens. Nodes read it every few seconds. */
  state(): Promise<Map<string, string>>;
  /** Durably sets an entry, or with null deletes it. */
  setState(key: string, value: string | null): Promise<void>;
  /** Durably sets an entry unless it exists, and gives the value that stands. Of racing nodes, one wins. */
  claimState(key: string, value: string): Promise<string>;

  /** A store object has at most one watcher. */
  watch(watcher: StoreWatcher): void;
  /** Finishes the calls made so far. Later ones reject. */
  close(): Promise<void>;
}
