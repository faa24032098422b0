// What a pretend dcrlnd does with each call. The sentences in its errors are the real node's.
import { createHash, randomBytes } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { secp256k1 } from "@noble/curves/secp256k1.js";
import { bech32 } from "@scure/base";
import { seconds } from "#dist/src/common/clock.js";
import { sleep } from "#dist/src/common/signal.js";
import { FAILURE, INVOICE_STATE, PAYMENT_STATUS } from "#dist/src/lightning/dcrlnd/api.js";
import { invoiceDigest } from "#dist/src/lightning/invoice-signer.js";
import { ATOM, DCR } from "#dist/src/lightning/wallet.js";

const [UNKNOWN, NOT_FOUND, ALREADY_EXISTS] = [2, 5, 6];
const CHAIN_FEE = 2170n * ATOM;

export const refusal = (details, code = UNKNOWN) => Object.assign(new Error(details), { code, details });
const hex = (bytes) => Buffer.from(bytes).toString("hex");
const reversed = (bytes) => Buffer.from(bytes).reverse();

export class PretendNode {
  /** Milli-atoms in channels, on our side and the far one, and on chain. Tests may set these. */
  balance = 5n * DCR;
  inbound = 5n * DCR;
  onChain = 10n * DCR;
  unconfirmed = 0n;
  /** What each payment from this node costs in routing, and how long it takes. */
  fee = 0n;
  latencyMs = 0;
  fault;
  /** By hash: `{state, amount, paid, createdAt, settledAt, lifetime}`, times in seconds. */
  invoices = new Map();
  /** By hash: `{status, amount, fee}`. */
  payments = new Map();

  #secret = secp256k1.utils.randomSecretKey();
  pubkey = hex(secp256k1.getPublicKey(this.#secret));
  #accounts = new Set();
  #changes = new EventEmitter().setMaxListeners(0);
  #gate;
  #network;

  /** `network` is what the nodes share: `{clock, signal, height, invoices, addresses, outputs}`. */
  constructor(network) {
    this.#network = network;
  }

  /** The payments that succeeded. */
  get paid() {
    return [...this.payments.values()].filter(({ status }) => status === PAYMENT_STATUS.succeeded);
  }

  /** Keeps this node's new payments in flight until the returned function is called. */
  holdPayments() {
    let release;
    this.#gate = new Promise((resolve) => {
      release = resolve;
    });
    return release;
  }

  #now() {
    return seconds(this.#network.clock.now());
  }

  #hasExpired({ createdAt, lifetime }) {
    return this.#now() >= createdAt + lifetime;
  }

  #close(invoice, state) {
    invoice.state = state;
    this.#changes.emit(hex(invoice.hash));
  }

  #invoice(hash, code) {
    const invoice = this.invoices.get(hex(hash));
    if (!invoice) throw refusal("unable to locate invoice", code);
    if (invoice.state === INVOICE_STATE.open && this.#hasExpired(invoice))
      this.#close(invoice, INVOICE_STATE.cancelled);
    return invoice;
  }

  #decode(request) {
    const found = this.#network.invoices.get(request.toLowerCase());
    if (!found) throw refusal("invalid checksum");
    return found;
  }

  /** Signed as a real one is, but only the network's own list can decode it. */
  #sign(hash) {
    const words = bech32.toWords(hash);
    const signature = secp256k1.sign(invoiceDigest("lnsdcr", words), this.#secret, {
      prehash: false,
      format: "recovered",
    });
    return bech32.encode(
      "lnsdcr",
      [...words, ...bech32.toWords(Buffer.concat([signature.subarray(1), signature.subarray(0, 1)]))],
      false,
    );
  }

  #failureOf(payee, invoice, amount, maxFee) {
    if (this.fault === "no-funds" || amount + this.fee > this.balance) return FAILURE.insufficientBalance;
    const cutOff = this.fault === "no-route" || ["no-route", "down", "locked"].includes(payee.fault);
    if (cutOff || amount < ATOM || amount > payee.inbound || this.fee > maxFee) return FAILURE.noRoute;
    return payee.#invoice(invoice.hash).state === INVOICE_STATE.open ? 0 : FAILURE.incorrectDetails;
  }

  async #route(payment, payee, invoice, maxFee) {
    await this.#gate;
    if (this.latencyMs) await sleep(this.#network.clock, this.latencyMs, this.#network.signal);
    payment.failure = this.#failureOf(payee, invoice, payment.amount, maxFee);
    payment.status = payment.failure ? PAYMENT_STATUS.failed : PAYMENT_STATUS.succeeded;
    if (!payment.failure) {
      payment.fee = this.fee;
      this.balance -= payment.amount + payment.fee;
      this.inbound += payment.amount + payment.fee;
      payee.balance += payment.amount;
      payee.inbound -= payment.amount;
      Object.assign(invoice, { paid: payment.amount, settledAt: this.#now() });
      payee.#close(invoice, INVOICE_STATE.settled);
    }
    this.#changes.emit(hex(invoice.hash));
  }

  /** By the names in `calls`. `stream` has `write`, for a reply before the last, and `signal`. */
  handlers = {
    getInfo: () => ({
      key: this.pubkey,
      version: "0.8.1-pretend",
      synced: true,
      height: this.#network.height,
      activeChannels: 1,
      chains: [{ network: "simnet" }],
    }),

    channelBalance: () => {
      const amount = this.fault === "no-funds" ? 0n : this.balance;
      return { local: { amount }, sendableAtoms: amount / ATOM, receivableAtoms: this.inbound / ATOM };
    },

    walletBalance: () => ({
      accounts: [
        ...[...this.#accounts].map((name) => ({ name, balance: {} })),
        {
          name: "default",
          balance: { confirmedAtoms: this.onChain / ATOM, unconfirmedAtoms: this.unconfirmed / ATOM },
        },
      ],
    }),

    addInvoice: ({ amount, lifetime, ignoreInbound }) => {
      const missing = BigInt(amount) - this.inbound;
      if (!ignoreInbound && missing > 0n)
        throw refusal(`not enough inbound capacity (missing ${missing / ATOM} atoms)`);
      const hash = randomBytes(32);
      const invoice = {
        hash,
        request: this.#sign(hash),
        state: INVOICE_STATE.open,
        amount: BigInt(amount),
        paid: 0n,
        createdAt: this.#now(),
        settledAt: 0,
        lifetime: Number(lifetime) || 3600,
      };
      this.invoices.set(hex(hash), invoice);
      this.#network.invoices.set(invoice.request, { payee: this, invoice });
      return invoice;
    },

    lookupInvoice: ({ hash }) => {
      if (!this.invoices.size) throw refusal("there are no existing invoices");
      return this.#invoice(hash, NOT_FOUND);
    },

    cancelInvoice: ({ hash }) => {
      const invoice = this.#invoice(hash);
      if (invoice.state === INVOICE_STATE.settled) throw refusal("invoice already settled");
      this.#close(invoice, INVOICE_STATE.cancelled);
      return {};
    },

    watchInvoice: async ({ hash }, { write, signal }) => {
      // Like the real node, it waits for an unknown invoice to appear.
      if (!this.invoices.has(hex(hash))) await once(this.#changes, hex(hash), { signal });
      const invoice = this.#invoice(hash);
      const { clock } = this.#network;
      while (this.#invoice(hash).state === INVOICE_STATE.open) {
        write(invoice);
        const left = (invoice.createdAt + invoice.lifetime) * 1000 - clock.now();
        const cancel = clock.after(left, () => this.#changes.emit(hex(hash)));
        await once(this.#changes, hex(hash), { signal }).finally(cancel);
      }
      return invoice;
    },

    decodeInvoice: ({ request }) => {
      const { payee, invoice } = this.#decode(request);
      return { ...invoice, payee: payee.pubkey, hash: hex(invoice.hash) };
    },

    sendPayment: ({ request, amount, maxFee, timeout, finalOnly }, stream) => {
      if (!timeout) throw refusal("timeout_seconds must be specified");
      const { payee, invoice } = this.#decode(request);
      const chosen = BigInt(amount);
      if (this.#hasExpired(invoice)) throw refusal("invoice expired. Valid until a moment ago");
      if (!invoice.amount && !chosen) throw refusal("amount must be specified when paying a zero amount invoice");
      if (invoice.amount && chosen)
        throw refusal("amount must not be specified when paying a non-zero  amount invoice");
      if (payee === this) throw refusal("self-payments not allowed");
      const earlier = this.payments.get(hex(invoice.hash))?.status;
      if (earlier === PAYMENT_STATUS.succeeded) throw refusal("invoice is already paid", ALREADY_EXISTS);
      if (earlier === PAYMENT_STATUS.inFlight) throw refusal("payment is in transition", ALREADY_EXISTS);
      const payment = { status: PAYMENT_STATUS.inFlight, amount: invoice.amount || chosen, fee: 0n };
      this.payments.set(hex(invoice.hash), payment);
      // The payment goes on without its caller, and ends only with the network.
      this.#route(payment, payee, invoice, BigInt(maxFee)).catch((error) => {
        if (!this.#network.signal.aborted) throw error;
      });
      return this.handlers.trackPayment({ hash: invoice.hash, finalOnly }, stream);
    },

    trackPayment: async ({ hash, finalOnly }, { write, signal }) => {
      const payment = this.payments.get(hex(hash));
      if (!payment) throw refusal("payment isn't initiated", NOT_FOUND);
      while (payment.status === PAYMENT_STATUS.inFlight) {
        if (!finalOnly) write(payment);
        await once(this.#changes, hex(hash), { signal });
      }
      return payment;
    },

    addAccount: ({ name }) => {
      if (this.#accounts.has(name)) throw refusal("account already exists");
      this.#accounts.add(name);
      return {};
    },

    nextAddress: ({ account }) => {
      if (!this.#accounts.has(account)) throw refusal("account not found");
      const address = `Ss${hex(randomBytes(16))}`;
      this.#network.addresses.set(address, { owner: this, account, key: `Ps${hex(randomBytes(25))}` });
      return { address };
    },

    exportKey: ({ address }) => this.#network.addresses.get(address),

    sendCoins: ({ address, atoms }) => {
      const amount = BigInt(atoms) * ATOM;
      if (amount + CHAIN_FEE > this.onChain) throw refusal("wallet.SendOutputs: insufficient balance");
      this.onChain -= amount + CHAIN_FEE;
      const point = { txid: hex(randomBytes(32)), index: 1 };
      this.#network.outputs.push({
        ...this.#network.addresses.get(address),
        address,
        point,
        amount,
        height: this.#network.height + 1,
      });
      return point;
    },

    listUnspent: ({ account }) => ({
      outputs: this.#network.outputs.filter(
        (output) => output.owner === this && output.account === account && !output.spent,
      ),
    }),

    spendOutputs: ({ outputs: [{ txid, index, key, address }] }) => {
      if (!/^Ps[\da-f]{50}$/.test(key)) throw refusal(`${key} is not a valid wif: malformed private key`);
      if (!/^Ss[\da-f]{32}$/.test(address)) throw refusal(`utxo address ${address} is not a stdaddr`);
      const shown = hex(reversed(txid));
      const output = this.#network.outputs.find(({ point }) => point.txid === shown && point.index === index);
      if (!output || output.spent || output.height > this.#network.height) {
        throw refusal(`unable to query for utxo ${shown}:${index}: target output has been spent`);
      }
      if (key !== output.key) throw refusal("tx input 0 failed script execution");
      output.spent = true;
      this.unconfirmed += output.amount - CHAIN_FEE;
      // The start of a transaction: version, one input, one output's amount.
      const amount = Buffer.alloc(8);
      amount.writeBigInt64LE((output.amount - CHAIN_FEE) / ATOM);
      const transaction = Buffer.concat([Buffer.of(1, 0, 0, 0, 1), txid, Buffer.alloc(9), Buffer.of(1), amount]);
      return { txid: createHash("sha256").update(transaction).digest(), transaction };
    },
  };
}
