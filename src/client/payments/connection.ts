import type { DcrlndSettings } from "../../lightning/dcrlnd.js";
import { type NodeInfo, type Wallet, WalletError } from "../../lightning/wallet.js";
import { ZERO_ID } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";

const CONNECT = "run: waypost wallet connect --host HOST:PORT --cert FILE --macaroon FILE";

const openWallet = async (settings: DcrlndSettings) => (await import("../../lightning/dcrlnd.js")).openDcrlnd(settings);

/** The profile's dcrlnd. Only its address and the paths of its files are stored, and gRPC loads at the first use. */
export class WalletConnection {
  #wallet: Promise<Wallet> | undefined;

  constructor(private readonly core: Core) {
    core.closing.addEventListener("abort", () => this.#close());
  }

  get settings(): DcrlndSettings | undefined {
    return this.core.values.get("wallet");
  }

  /** What to tell a user who needs a wallet and has none. */
  get missing(): WalletError {
    const why = this.core.link.paid ? "this relay is paid for by Lightning and " : "";
    return new WalletError("settings", `${why}no wallet is connected; ${CONNECT}`);
  }

  async open(): Promise<Wallet> {
    this.core.closing.throwIfAborted();
    if (!this.#wallet) {
      const { settings } = this;
      if (!settings) throw this.missing;
      const opening = openWallet(settings);
      this.#wallet = opening;
      opening.catch(() => {
        if (this.#wallet === opening) this.#wallet = undefined;
      });
    }
    return this.#wallet;
  }

  /** Keeps the settings only if the node answers, and the macaroon may both read and write. */
  async connect(settings: DcrlndSettings): Promise<NodeInfo> {
    const wallet = await openWallet(settings);
    try {
      const info = await wallet.info();
      await wallet.cancelInvoice(ZERO_ID);
      this.#replace(settings);
      return info;
    } finally {
      wallet.close();
    }
  }

  disconnect(): void {
    this.#replace(undefined);
  }

  #replace(settings: DcrlndSettings | undefined): void {
    this.core.values.set("wallet", settings);
    this.#close();
  }

  #close(): void {
    this.#wallet?.then(
      (wallet) => wallet.close(),
      () => {},
    );
    this.#wallet = undefined;
  }
}
