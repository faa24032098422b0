import type { Id } from "../../protocol/json/codec.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";

export interface Letter {
  rv: Id;
  blob: Uint8Array;
  /** Whom and what it is for, to account for its cost. `purpose` is a routed command, or a word such as `invite`. */
  peer?: Id;
  purpose: string;
}

export interface Subscription {
  rv: Id;
  peer?: Id;
  /** Someone else has paid for it. */
  prepaid?: boolean;
}

export interface SubscriptionChange {
  add: Subscription[];
  del: Id[];
  /** Paid for on behalf of whoever subscribes. */
  markPaid: Subscription[];
}

/** Makes requests of the relay, paying for them if it asks. A rejection other than `offline` shows in `status`. */
export interface Postage {
  /** Calls overlap; letters to one peer must reach the relay in the order of the calls. */
  push(session: RelaySession, letter: Letter): Promise<void>;
  /**
   * Runs in the transaction that takes a letter off the queue. Until then, pushing it again reuses its payment, and
   * the relay stores nothing new; from then on, it is paid for and stored anew.
   */
  relayed?(rv: Id): void;
  subscribe(session: RelaySession, change: SubscriptionChange): Promise<void>;
}

const points = (subscriptions: Subscription[]) => subscriptions.map(({ rv }) => rv);

/** A change as a session takes it. */
export const pointsOf = ({ add, del, markPaid }: SubscriptionChange) => ({
  add: points(add),
  del,
  markPaid: points(markPaid),
});

export const freePostage: Postage = {
  async push(session, { rv, blob }) {
    await session.push(rv, blob);
  },
  async subscribe(session, change) {
    await session.subscribe(pointsOf(change));
  },
};
