import { codeOf, messageOf } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import { freePostage, type Letter, type Postage, type SubscriptionChange } from "../delivery/postage.js";
import { PaidPushes, pushKeys } from "./paid-pushes.js";
import { PaidRvs } from "./paid-rvs.js";
import { PaidSubscriptions } from "./paid-subscriptions.js";
import type { Till } from "./till.js";

const FAULTS = { push: "push fault", subscription: "subscription fault" };

const isFree = ({ properties }: RelaySession) => properties.payscheme === "free";

/** Pays the relay, if it asks to be paid. */
export class PaidPostage implements Postage {
  readonly #rvs: PaidRvs;
  readonly #sessions = new WeakMap<RelaySession, { pushes: PaidPushes; subscriptions: PaidSubscriptions }>();

  constructor(
    private readonly core: Core,
    private readonly till: Till,
  ) {
    this.#rvs = new PaidRvs(core);
  }

  /** Why what is waiting was not paid for at the last try. `status` may well answer before the next try has ended. */
  get fault(): string | undefined {
    const { link, values, outbox, subscriptions } = this.core;
    if (!link.paid) return undefined;
    if (outbox.counts().queued && values.get(FAULTS.push)) return values.get(FAULTS.push);
    return subscriptions.idle ? undefined : values.get(FAULTS.subscription);
  }

  forgetFaults(): void {
    for (const key of Object.values(FAULTS)) this.core.values.set(key, undefined);
  }

  push(session: RelaySession, letter: Letter): Promise<void> {
    if (isFree(session)) return freePostage.push(session, letter);
    return this.#noted(FAULTS.push, this.#of(session).pushes.push(letter));
  }

  relayed(rv: Id): void {
    if (this.core.link.paid) this.till.purse.forget(pushKeys(rv));
  }

  subscribe(session: RelaySession, change: SubscriptionChange): Promise<void> {
    if (isFree(session)) return freePostage.subscribe(session, change);
    return this.#noted(FAULTS.subscription, this.#of(session).subscriptions.subscribe(change));
  }

  async #noted(key: string, request: Promise<void>): Promise<void> {
    const { values, closing } = this.core;
    const note = (fault?: string) => !closing.aborted && fault !== values.get(key) && values.set(key, fault);
    await request.catch((error) => {
      if (/^(payment|limit)$/.test(codeOf(error))) note(messageOf(error));
      throw error;
    });
    note();
  }

  #of(session: RelaySession) {
    const { core, till } = this;
    const found = this.#sessions.get(session) ?? {
      pushes: new PaidPushes(core, till, session),
      subscriptions: new PaidSubscriptions(core, till, this.#rvs, session),
    };
    this.#sessions.set(session, found);
    return found;
  }
}
