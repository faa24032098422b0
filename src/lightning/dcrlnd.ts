import { HOUR, SECOND } from "../common/clock.js";
import type { Signal } from "../common/signal.js";
import { fromHex, toHex } from "../crypto/primitives.js";
import type { Id } from "../protocol/json/codec.js";
import { FAILURE, INVOICE_STATE, PAYMENT_STATUS, type Reply } from "./dcrlnd/api.js";
import type { DcrlndSettings } from "./dcrlnd/credentials.js";
import { paymentFault } from "./dcrlnd/faults.js";
import { createFunds, redeemFunds } from "./dcrlnd/funds.js";
import { ifKnown, Link } from "./dcrlnd/link.js";
import {
  ATOM,
  type Balance,
  DCR,
  type DecodedInvoice,
  failedWith,
  type InviteFunds,
  type Invoice,
  maxFee,
  type NewInvoice,
  type NodeInfo,
  type Payment,
  type Wallet,
  WalletError,
} from "./wallet.js";

export type { DcrlndSettings };

/** dcrlnd's own limits on an invoice. */
const MAX_AMOUNT = 100_000n * DCR;
const MAX_INVOICE_LENGTH = 7089;
const INVOICE_FORM = /^ln[rst]?dcr(\d+[munp]?)?1[02-9ac-hj-np-z]+$/i;
/** How long the node may go on trying routes. */
const ROUTING_SECONDS = 60;
/** What a channel may hold back for on-chain fees, beyond its reserve. */
const COMMITMENT_MARGIN = 50_000n * ATOM;

/**
 * Fails only on bad settings: the node need not be up, and the wallet finds it again whenever it returns.
 * Loading gRPC takes a while, so open a wallet only when there is something to pay or be paid.
 */
export async function openDcrlnd(settings: DcrlndSettings): Promise<Wallet> {
  const link = new Link(settings);
  await link.prepare();
  return new Dcrlnd(link);
}

/** Protobuf would wrap a number that does not fit. */
function checked(amount: bigint): string {
  if (amount >= 0n && amount <= MAX_AMOUNT) return String(amount);
  throw new WalletError("invalid", `a Lightning amount must be between 0 and ${MAX_AMOUNT / DCR} DCR`);
}

const expiryOf = (reply: { createdAt: string; lifetime: string }) =>
  (Number(reply.createdAt) + Number(reply.lifetime)) * SECOND;

function toInvoice(reply: Reply<"lookupInvoice">): Invoice {
  const settled = reply.state === INVOICE_STATE.settled;
  return {
    hash: toHex(reply.hash),
    request: reply.request,
    state: settled ? "settled" : reply.state === INVOICE_STATE.cancelled ? "cancelled" : "open",
    paid: settled ? BigInt(reply.paid) : 0n,
    settledAt: settled ? Number(reply.settledAt) * SECOND : 0,
    expiresAt: expiryOf(reply),
  };
}

const isOver = ({ status }: Reply<"trackPayment">) =>
  status === PAYMENT_STATUS.succeeded || status === PAYMENT_STATUS.failed;

const toPayment = (reply: Reply<"trackPayment"> | undefined): Payment | undefined =>
  reply?.status === PAYMENT_STATUS.succeeded ? { amount: BigInt(reply.amount), fee: BigInt(reply.fee) } : undefined;

class Dcrlnd implements Wallet {
  constructor(private readonly link: Link) {}

  /** `invoice.macaroon` may not ask the node who it is, but every invoice bears its signature. */
  async nodeKey(): Promise<string> {
    const { invoiceSigner } = await import("./invoice-signer.js");
    const { hash, request } = await this.addInvoice();
    await this.cancelInvoice(hash);
    return invoiceSigner(request);
  }

  async addInvoice({ amount = 0n, lifetimeMs = HOUR } = {}): Promise<NewInvoice> {
    const { hash, request } = await this.link.call("addInvoice", {
      amount: checked(amount),
      lifetime: String(Math.ceil(lifetimeMs / SECOND)),
      // With no amount there is nothing to check, and a relay's channels may well be back before anyone pays.
      ignoreInbound: amount === 0n,
    });
    return { hash: toHex(hash), request };
  }

  async lookupInvoice(hash: Id): Promise<Invoice | undefined> {
    const reply = await ifKnown(this.link.call("lookupInvoice", { hash: fromHex(hash) }));
    return reply && toInvoice(reply);
  }

  async cancelInvoice(hash: Id): Promise<boolean> {
    try {
      await ifKnown(this.link.call("cancelInvoice", { hash: fromHex(hash) }));
      return true;
    } catch (error) {
      if (failedWith(error, "already-paid")) return false;
      throw error;
    }
  }

  async watchInvoice(hash: Id, signal?: Signal): Promise<Invoice | undefined> {
    // The node would wait for ever for an invoice that it does not have.
    const current = await this.lookupInvoice(hash);
    if (current?.state !== "open") return current;
    const until = (reply: Reply<"watchInvoice">) => toInvoice(reply).state !== "open";
    return toInvoice(await this.link.call("watchInvoice", { hash: fromHex(hash) }, { signal, until }));
  }

  async info(): Promise<NodeInfo> {
    const { chains, ...info } = await this.link.call("getInfo", {});
    return { ...info, network: chains[0]?.network ?? "" };
  }

  async balance(): Promise<Balance> {
    const [channels, { accounts }] = await Promise.all([
      this.link.call("channelBalance", {}),
      this.link.call("walletBalance", {}),
    ]);
    // The node's total would count coins that were given away in invites.
    const coins = accounts.find(({ name }) => name === "default")?.balance;
    return {
      channels: BigInt(channels.local?.amount ?? 0),
      sendable: BigInt(channels.sendableAtoms) * ATOM,
      receivable: BigInt(channels.receivableAtoms) * ATOM,
      onChain: BigInt(coins?.confirmedAtoms ?? 0) * ATOM,
      unconfirmed: BigInt(coins?.unconfirmedAtoms ?? 0) * ATOM,
    };
  }

  async decodeInvoice(request: string): Promise<DecodedInvoice> {
    // The node's complaint may repeat the text, and a peer's words must not pass for the node's.
    if (request.length > MAX_INVOICE_LENGTH || !INVOICE_FORM.test(request)) {
      throw new WalletError("invalid", "that is not a Lightning invoice; ask for a new one");
    }
    const reply = await this.link.call("decodeInvoice", { request });
    return { hash: reply.hash, payee: reply.payee, amount: BigInt(reply.amount), expiresAt: expiryOf(reply) };
  }

  async pay(request: string, { amount = 0n, signal }: { amount?: bigint; signal?: Signal } = {}): Promise<Payment> {
    const chosen = checked(amount);
    const invoice = await this.decodeInvoice(request);
    const reply = await this.link.call(
      "sendPayment",
      {
        request,
        amount: chosen,
        maxFee: String(maxFee(invoice.amount || amount)),
        timeout: ROUTING_SECONDS,
        finalOnly: true,
      },
      { signal, until: isOver },
    );
    const payment = toPayment(reply);
    if (payment) return payment;
    // The node counts an offline channel as empty, but adding funds is not the remedy for that.
    const offline = reply.failure === FAILURE.insufficientBalance && (await this.#holds(invoice.amount || amount));
    throw paymentFault(offline ? FAILURE.noRoute : reply.failure);
  }

  async #holds(amount: bigint): Promise<boolean> {
    const channels = await this.link.call("channelBalance", {}).catch(() => undefined);
    return BigInt(channels?.sendableAtoms ?? 0) * ATOM > amount + maxFee(amount) + COMMITMENT_MARGIN;
  }

  async lookupPayment(hash: Id, signal?: Signal): Promise<Payment | undefined> {
    const request = { hash: fromHex(hash), finalOnly: true };
    return toPayment(await ifKnown(this.link.call("trackPayment", request, { signal, until: isOver })));
  }

  async isPaying(hash: Id): Promise<boolean> {
    // The first reply says how the payment stands, and the stream would go on until it is over.
    const answered = new AbortController();
    const call = this.link.call("trackPayment", { hash: fromHex(hash), finalOnly: false }, { signal: answered.signal });
    const reply = await ifKnown(call).finally(() => answered.abort());
    return reply !== undefined && !isOver(reply);
  }

  createInviteFunds(amount: bigint): Promise<InviteFunds> {
    return createFunds(this.link, amount);
  }

  redeemInviteFunds(funds: InviteFunds): Promise<{ txid: string; amount: bigint }> {
    return redeemFunds(this.link, funds);
  }

  close(): void {
    this.link.close();
  }
}
