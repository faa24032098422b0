// One client's requests, and what the relay answers to each.
import { SECOND, seconds } from "../../common/clock.js";
import { codeOf, messageOf, protocolError } from "../../common/errors.js";
import { ZERO_ID } from "../../protocol/json/codec.js";
import {
  type Command,
  type CommandName,
  encodeCommand,
  FREE_INVOICE,
  type Payload,
  UNPAID_PUSH,
  unpaidSubscription,
} from "../../protocol/session/commands.js";
import { maxBlobBytes, maxFrameBytes, requestTags, toWelcome } from "../../protocol/session/properties.js";
import type { ByteStream } from "../../protocol/session/stream.js";
import { LARGE_BLOB } from "../store/interface.js";
import type { Token } from "../tokens.js";
import type { Context } from "./context.js";
import { Deliveries } from "./deliveries.js";
import type { Pass } from "./gate.js";
import { Link, type LinkOwner } from "./link.js";
import { type Receipt, Till } from "./payments.js";

/** Some clients retry a refusal at once and for ever, so it comes this late. */
const REFUSAL_DELAY = 2 * SECOND;
/** How long a stopping relay waits for acks, so that little is delivered twice. */
const ACK_GRACE = SECOND;
/** The memory that a push takes beside its blob. */
const PUSH_COST = 1024;

const FULL = "the relay's storage is full; try again later";
const UNAVAILABLE = "the relay cannot take this now; try again later";

export interface SessionHost {
  /** Throws `forbidden`, saying why. */
  checkToken(text: string): Token;
  /** `finished` resolves when the session's last calls to the Lightning node are done. */
  closed(session: Session, finished?: Promise<void>): void;
}

export class Session implements LinkOwner {
  readonly link: Link;
  readonly deliveries: Deliveries;
  token: Token | undefined;
  admitted = false;
  readonly #till: Till | undefined;
  #tillClosed: Promise<void> | undefined;
  /** Of the requests not yet answered. */
  readonly #openTags = new Set<number>();
  /** The tags of the empty subscription requests that wait for the deliveries to catch up. */
  #barriers: number[] = [];
  /** Paying takes a while, and these keep the order of small pushes and of subscription requests meanwhile. */
  #lastPush: Promise<unknown> | undefined;
  #lastSubscription: Promise<unknown> | undefined;
  /** While a small push waits for its refusal, those after it get the same, so that none overtakes it. */
  #refusal: string | undefined;
  #timers: Set<() => void> | undefined;
  #draining: "waiting for acks" | "leaving" | undefined;

  constructor(
    private readonly context: Context,
    stream: ByteStream,
    readonly pass: Pass,
    private readonly host: SessionHost,
  ) {
    this.link = new Link(context, stream, pass.origin, this);
    this.deliveries = new Deliveries(context, this.link, pass.origin);
    this.#till = context.payee && new Till(context, context.payee);
  }

  get held(): number {
    return this.deliveries.held;
  }

  opened(): Uint8Array {
    const { properties, clock, counts } = this.context;
    counts.sessions++;
    if (!properties.waypostprivate) this.#admit();
    return encodeCommand("welcome", 0, toWelcome({ ...properties, servertime: seconds(clock.now()) }));
  }

  command(command: Command<"client">): void {
    const { name, tag, payload } = command;
    if (tag >= requestTags(this.context.properties)) throw protocolError("a tag is out of range");
    if (!this.admitted && name !== "waypostadmit") throw protocolError("a private relay needs a token first");
    if (name === "ack") {
      this.deliveries.acknowledge(tag, !payload.Error);
      return;
    }
    // The client will ask the next relay, as it does for any request that got no answer.
    if (this.#draining) return;
    if (this.#openTags.has(tag)) throw protocolError("a tag was used again before its answer");
    this.#openTags.add(tag);

    if (name === "ping") this.#reply("pong", tag, {});
    else if (name === "routemessage") this.#push(tag, payload);
    else if (name === "subscriberoutedmessages") this.#subscribe(tag, payload);
    else if (name === "getinvoice") this.#getInvoice(tag, payload);
    else this.#showToken(tag, payload.Token);
  }

  turn(): void {
    if (this.#draining) {
      if (!this.#openTags.size && (this.#draining === "leaving" || !this.deliveries.awaitsAcks)) this.link.finish();
      return;
    }
    this.deliveries.pump();
    if (this.#barriers.length && this.deliveries.caughtUp)
      for (const tag of this.#barriers.splice(0)) this.#answerSubscription(tag, "", this.#till ? "" : FREE_INVOICE);
  }

  /** Answers the requests already taken, takes no more, and closes. */
  drain(): void {
    this.#draining = "waiting for acks";
    this.deliveries.stop();
    for (const tag of this.#barriers.splice(0)) this.#openTags.delete(tag);
    this.#after(ACK_GRACE, () => {
      this.#draining = "leaving";
      this.link.wake();
    });
    this.link.wake();
  }

  ended(): void {
    this.deliveries.stop();
    for (const cancel of this.#timers ?? []) cancel();
    this.#tillClosed = this.#till?.close();
  }

  closed(): void {
    this.host.closed(this, this.#tillClosed);
  }

  #reply<N extends CommandName>(name: N, tag: number, payload: Payload<N>): void {
    this.#openTags.delete(tag);
    this.link.send(encodeCommand(name, tag, payload));
  }

  #after(ms: number, task: () => void): void {
    if (this.link.ended) return;
    const cancel = this.context.clock.after(ms, () => {
      this.#timers?.delete(cancel);
      task();
    });
    this.#timers = (this.#timers ?? new Set()).add(cancel);
  }

  #admit(): void {
    this.admitted = true;
    this.link.admit(maxFrameBytes(this.context.settings));
  }

  #showToken(tag: number, text: string): void {
    try {
      if (!this.admitted) this.token = this.host.checkToken(text);
    } catch (error) {
      this.context.counts.token_failures++;
      this.#reply("waypostadmitreply", tag, { Error: messageOf(error) });
      this.link.finish();
      return;
    }
    this.#admit();
    this.#reply("waypostadmitreply", tag, { Error: "" });
  }

  #getInvoice(tag: number, { PaymentScheme, Action }: Payload<"getinvoice">): void {
    const till = this.#till;
    if (PaymentScheme !== this.context.settings.payscheme) throw protocolError("an invoice of another scheme");
    if (Action !== "push" && Action !== "sub") throw protocolError("an invoice for something that is not sold here");
    const answer = (Invoice: string | undefined) => {
      if (Invoice === undefined) throw protocolError("more push invoices than maxpushinvoices");
      this.#reply("getinvoicereply", tag, { Invoice });
    };
    if (!till) answer(FREE_INVOICE);
    else if (Action === "sub") this.#inOrder(() => till.subscriptionInvoice().then(answer));
    else till.pushInvoice().then(answer).catch(this.#giveUp);
  }

  #push(tag: number, request: Payload<"routemessage">): void {
    const { settings, shelf, counts } = this.context;
    const size = request.Message.length;
    const limit = maxBlobBytes(settings);
    if (request.Rendezvous === ZERO_ID) this.#answerPush(tag, "the all-zero RV is invalid");
    else if (size > limit) this.#answerPush(tag, `a blob may have at most ${limit} bytes`);
    else if (this.#refusal && size <= LARGE_BLOB) this.#refuse(tag, size, this.#refusal);
    else if (shelf.hasRoom(size)) void this.#store(tag, request);
    else {
      counts.maxstorage++;
      this.#refuse(tag, size, FULL);
    }
  }

  async #store(tag: number, request: Payload<"routemessage">): Promise<void> {
    const { store, shelf, clock, counts, subscribers, fault } = this.context;
    const { Rendezvous: rv, Message: data } = request;
    const size = data.length;
    const till = this.#till;
    const release = this.link.retain(size + PUSH_COST);
    let stored = false;
    shelf.reserve(size);
    try {
      const receipt = till && (await this.#receipt(till, request));
      const time = clock.now();
      const result = till && !receipt ? "spent" : await store.put({ rv, data, time }, receipt?.redemption);
      if (result === "spent") {
        counts.payment_failures++;
        return this.#answerPush(tag, UNPAID_PUSH);
      }
      stored = result === "stored";
      if (stored) {
        counts.pushes++;
        counts.pushed_bytes += size;
        subscribers.get(rv)?.offer({ rv, size, time }, data);
      }
      // The first try may have been stored although the store reported a failure, and then nobody was told.
      else subscribers.get(rv)?.recheck(rv);
      if (receipt && result !== "repeated") till?.redeemed(receipt.paid);
      this.#answerPush(tag, "", till ? await till.nextPushInvoice() : FREE_INVOICE);
    } catch (error) {
      fault(error);
      this.#refuse(tag, size, UNAVAILABLE);
    } finally {
      shelf.settle(size, stored);
      this.context.free(data);
      release();
    }
  }

  /** Invoices are looked up side by side, but the receipts of small pushes come in the order of the pushes. */
  #receipt(till: Till, request: Payload<"routemessage">): Promise<Receipt | undefined> {
    const check = till.checkPush(request);
    if (request.Message.length > LARGE_BLOB) return check;
    const inTurn = Promise.allSettled([this.#lastPush, check]).then(() => check);
    this.#lastPush = inTurn;
    return inTurn;
  }

  #answerPush(tag: number, error: string, nextInvoice = ""): void {
    this.#reply("routemessagereply", tag, { Error: error, NextInvoice: nextInvoice });
  }

  #refuse(tag: number, size: number, why: string): void {
    const first = size <= LARGE_BLOB && !this.#refusal;
    if (first) this.#refusal = why;
    this.#after(REFUSAL_DELAY, () => {
      if (first) this.#refusal = undefined;
      this.#answerPush(tag, why);
    });
  }

  #subscribe(tag: number, request: Payload<"subscriberoutedmessages">): void {
    const till = this.#till;
    if (request.WaypostBulk) this.deliveries.bulk = true;
    if (!till) {
      this.#changeSubscriptions(tag, request, FREE_INVOICE);
      return;
    }
    const rvs = [...request.AddRendezvous, ...request.MarkPaid];
    const release = this.link.retain((rvs.length + request.DelRendezvous.length) * ZERO_ID.length);
    this.#inOrder(async () => {
      const unpaid = await till.paySubscriptions(rvs);
      if (!unpaid)
        return this.#changeSubscriptions(tag, request, rvs.length ? await till.nextSubscriptionInvoice() : "");
      this.context.counts.payment_failures++;
      this.#answerSubscription(tag, unpaidSubscription(unpaid), "");
      // Clients wait for the relay to close before they pay again.
      this.link.finish();
    }).finally(release);
  }

  #changeSubscriptions(tag: number, request: Payload<"subscriberoutedmessages">, nextInvoice: string): void {
    const { AddRendezvous: added, DelRendezvous: deleted, MarkPaid: marked } = request;
    if (this.link.ended || this.#draining) this.#openTags.delete(tag);
    else if (added.length || deleted.length || marked.length) {
      for (const rv of deleted) this.deliveries.delete(rv);
      const refusal = this.#overLimit(added);
      if (!refusal) this.deliveries.add(added);
      this.#answerSubscription(tag, refusal, nextInvoice);
    } else this.#barriers.push(tag);
    this.link.wake();
  }

  /** Why these RVs cannot be added, or nothing. */
  #overLimit(added: readonly string[]): string {
    const { settings, subscribers, counts } = this.context;
    const passes = (limit: number, held: number, holder: { has(rv: string): boolean }) =>
      held + added.length > limit && held + new Set(added.filter((rv) => !holder.has(rv))).size > limit;
    if (passes(settings.maxsubscriptions, this.deliveries.subscriptions, this.deliveries)) {
      counts.maxsubscriptions++;
      return `this relay allows ${settings.maxsubscriptions} subscriptions a session`;
    }
    if (!passes(settings.maxsubscriptionstotal, subscribers.size, subscribers)) return "";
    counts.maxsubscriptionstotal++;
    return "the relay holds all the subscriptions that it can; try again later";
  }

  #answerSubscription(tag: number, error: string, nextInvoice: string): void {
    this.#reply("subscriberoutedmessagesreply", tag, { NextInvoice: nextInvoice, Error: error });
  }

  #inOrder(work: () => Promise<void>): Promise<void> {
    const done = Promise.resolve(this.#lastSubscription)
      .then(() => (this.link.ended ? undefined : work()))
      .catch(this.#giveUp);
    this.#lastSubscription = done;
    return done;
  }

  /** For a request that has no way to say "try again". */
  readonly #giveUp = (error: unknown): void => {
    if (codeOf(error) === "protocol") this.link.fail(error);
    else {
      this.context.fault(error);
      this.link.finish();
    }
  };
}
