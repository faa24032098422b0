import { type Clock, SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import type { Random } from "../../crypto/primitives.js";
import type { PublicIdentity } from "../identity.js";
import { type Id, isId, ZERO_ID } from "../json/codec.js";
import { type Payload, UNPAID_PUSH, unpaidRvIn } from "./commands.js";
import { Connection } from "./connection.js";
import { Exchange } from "./exchange.js";
import { type Opened, openSession } from "./opening.js";
import { PACED_ADDS, Pacer } from "./pacer.js";
import { maxBlobBytes, type ServerProperties } from "./properties.js";
import type { ByteStream } from "./stream.js";

const OPEN_TIMEOUT = 30 * SECOND;
/** How long `close` waits for the relay to read our last acks and hang up. */
const CLOSE_TIMEOUT = 3 * SECOND;
/** Three lists of this many RVs fit the smallest frame limit. */
const MAX_LIST = 9000;

export interface Delivery {
  rv: Id;
  blob: Uint8Array;
  /** When the relay stored it, in Unix seconds. */
  time: number;
  /** Lets the relay delete the blob. Deliveries stop while too many lack this, so never make it wait on the session. */
  ack(): void;
}

export interface SessionOptions {
  /** Throws to refuse the relay, before it is told anything. The identity has been verified. */
  trust(identity: PublicIdentity): void;
  /** Sent only to a relay that asks for one. */
  token?: string;
  clock: Clock;
  random: Random;
  /** Aborts the opening; it has no effect on an open session. */
  signal?: AbortSignal;
  /** If this throws, the session ends and the blob stays at the relay. */
  onDelivery(delivery: Delivery): void;
}

export interface SubscriptionChange {
  add?: readonly Id[];
  del?: readonly Id[];
  /** Paid for on someone else's behalf, and not subscribed to. */
  markPaid?: readonly Id[];
}

/** The relay wants payment for a push, or for the subscription to `rv`; in that case it also ends the session. */
export class UnpaidError extends WaypostError {
  constructor(readonly rv?: Id) {
    super("payment", `the relay has not been paid for a ${rv ? "subscription" : "message"}`);
  }
}

function check(error: string, what: string): void {
  if (!error) return;
  const rv = unpaidRvIn(error);
  if (rv || error === UNPAID_PUSH) throw new UnpaidError(rv);
  throw new WaypostError("refused", `the relay refused ${what}: ${inertLine(error.slice(0, 300))}`);
}

function checkRv(rv: Id): void {
  if (!isId(rv) || rv === ZERO_ID) throw new WaypostError("usage", "an RV is 64 lower-case hex digits, not all zero");
}

/**
 * A client's session with a relay. When the connection ends, every request in progress rejects with the error that
 * `closed` gives: `offline`, `timeout`, `protocol`, or `closed` after `close`.
 */
export class RelaySession {
  readonly identity: PublicIdentity;
  readonly properties: ServerProperties;
  /** Never rejects. */
  readonly closed: Promise<WaypostError>;
  readonly #exchange: Exchange;
  /** Only with a relay that is not Waypost's. */
  readonly #pacer: Pacer | undefined;
  #lastPaced: Promise<unknown> = Promise.resolve();
  /** A subscription invoice that came with a reply which no caller saw. The relay will not issue a second. */
  #spareInvoice = "";
  #hasAcked = false;
  #closing: Promise<void> | undefined;

  /** Takes over the stream, and destroys it on failure. */
  static async open(stream: ByteStream, options: SessionOptions): Promise<RelaySession> {
    const { clock, signal, token } = options;
    const connection = new Connection(stream);
    const abort = () => connection.fail(new WaypostError("aborted", "connecting to the relay was cancelled"));
    const cancelTimer = clock.after(OPEN_TIMEOUT, () =>
      connection.fail(new WaypostError("timeout", "the relay did not open a session in time; check its address")),
    );
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    try {
      const opened = await openSession(connection, (identity) => options.trust(identity), options.random);
      const session = new RelaySession(connection, opened, options);
      if (opened.properties.waypostprivate) await session.#admit(token);
      return session;
    } catch (error) {
      connection.fail(new WaypostError("closed", "the session did not open"));
      throw error;
    } finally {
      cancelTimer();
      signal?.removeEventListener("abort", abort);
    }
  }

  private constructor(
    private readonly connection: Connection,
    opened: Opened,
    private readonly options: SessionOptions,
  ) {
    this.identity = opened.identity;
    this.properties = opened.properties;
    this.closed = connection.closed;
    this.#exchange = new Exchange(connection, opened, options.clock, (delivery, ack) => this.#deliver(delivery, ack));
    if (!this.properties.waypost)
      this.#pacer = new Pacer(connection, this.#exchange, options.clock, this.properties.servertime);
  }

  /** Resolves once the relay holds a blob at `rv`: this one, unless it had one there already. */
  async push(rv: Id, blob: Uint8Array, paymentHash?: Uint8Array): Promise<{ nextInvoice: string }> {
    checkRv(rv);
    const limit = maxBlobBytes(this.properties);
    if (blob.length > limit)
      throw new WaypostError("too-large", `the message has ${blob.length} bytes, and this relay takes ${limit}`);
    const request = { Rendezvous: rv, PaidInvoiceID: paymentHash ?? null, Message: blob };
    const reply = await this.#exchange.request("routemessage", request);
    check(reply.Error, "a message");
    return { nextInvoice: reply.NextInvoice };
  }

  /**
   * Changes apply in the order they were asked for; an RV in both `add` and `del` ends up subscribed. A long change is
   * sent in parts, of which the first claims the payment, for up to 9,000 RVs. Deliveries may precede the result.
   * `pay` runs first, with no other request let in between, since a payment goes to the next request.
   */
  async subscribe(
    { add = [], del = [], markPaid = [] }: SubscriptionChange,
    pay?: () => Promise<void>,
  ): Promise<{ nextInvoice: string }> {
    for (const list of [add, del, markPaid]) list.forEach(checkRv);
    const added = new Set(add);
    const adds = [...added];
    const dels = del.filter((rv) => !added.has(rv));
    const step = this.#pacer ? PACED_ADDS : MAX_LIST;
    const marks = this.properties.payscheme === "free" ? markPaid : [...markPaid, ...adds.slice(step, MAX_LIST)];
    const count = Math.max(1, adds.length / step, dels.length / MAX_LIST, marks.length / MAX_LIST);
    await this.#change(
      Array.from({ length: Math.ceil(count) }, (_, i) => ({
        AddRendezvous: adds.slice(i * step, (i + 1) * step),
        DelRendezvous: dels.slice(i * MAX_LIST, (i + 1) * MAX_LIST),
        MarkPaid: marks.slice(i * MAX_LIST, (i + 1) * MAX_LIST),
        WaypostBulk: this.properties.waypostbulk || undefined,
      })),
      pay,
    );
    return { nextInvoice: this.#takeInvoice() };
  }

  /** Resolves once every blob that the relay held for the subscriptions asked for so far has been delivered. */
  caughtUp(): Promise<void> {
    return this.#change([{ AddRendezvous: [], DelRendezvous: [], MarkPaid: [] }]);
  }

  async getInvoice(action: "push" | "sub"): Promise<string> {
    if (action === "sub" && this.#spareInvoice) return this.#takeInvoice();
    const request = { PaymentScheme: this.properties.payscheme, Action: action };
    return (await this.#exchange.request("getinvoice", request)).Invoice;
  }

  /** Sends the acks given so far, then closes. It does not wait for requests in progress, and never rejects. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const reason = new WaypostError("closed", "the session is closed");
    const cancelTimer = this.options.clock.after(CLOSE_TIMEOUT, () => this.connection.fail(reason));
    // Bison Relay's relay must be given a round trip to take in the last acks.
    if (this.#pacer && this.#hasAcked) await this.#exchange.request("ping", {}).catch(() => {});
    this.connection.end(reason);
    await this.closed;
    cancelTimer();
  }

  async #admit(token: string | undefined): Promise<void> {
    if (!token)
      throw new WaypostError("refused", "this relay is private; ask its operator for an address with a token in it");
    check((await this.#exchange.request("waypostadmit", { Token: token })).Error, "the token in its address");
  }

  #deliver(
    { RV: rv, Payload: blob, Timestamp: time, Error: error }: Payload<"pushroutedmessage">,
    ack: () => void,
  ): void {
    check(error, "to deliver a message");
    this.#pacer?.delivered(rv, time);
    if (this.#closing) return;
    this.options.onDelivery({
      rv,
      blob,
      time,
      ack: () => {
        ack();
        this.#hasAcked = true;
        this.#pacer?.acked();
      },
    });
  }

  async #change(parts: Payload<"subscriberoutedmessages">[], pay?: () => Promise<void>): Promise<void> {
    const send = async (part: Payload<"subscriberoutedmessages">) => {
      const reply = await this.#exchange.request("subscriberoutedmessages", part);
      check(reply.Error, "a subscription");
      this.#spareInvoice = reply.NextInvoice || this.#spareInvoice;
    };
    const pacer = this.#pacer;
    if (!pacer && pay) await pay();
    if (!pacer) return void (await Promise.all(parts.map(send)));
    const done = this.#lastPaced.then(async () => {
      if (pay) await pay();
      for (const part of parts) await pacer.pace(part, () => send(part));
    });
    this.#lastPaced = done.catch(() => {});
    await done;
  }

  #takeInvoice(): string {
    const invoice = this.#spareInvoice;
    this.#spareInvoice = "";
    return invoice;
  }
}
