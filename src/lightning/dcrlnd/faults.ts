// dcrlnd reports most failures as status UNKNOWN with a sentence. This is the one place that reads those sentences.
import { inertLine } from "../../common/text.js";
import { WalletError, type WalletFault } from "../wallet.js";
import { FAILURE } from "./api.js";

const STATUS = { cancelled: 1, deadlineExceeded: 4, notFound: 5, unimplemented: 12, unavailable: 14 };
const MAX_QUOTE = 200;

export interface Status {
  code: number;
  details: string;
}

const NO_ROUTE =
  "the wallet has no route to the payee; check that its channels are online with `dcrlncli listchannels`";

/** The first match wins. HOST stands for the node's address, and QUOTE for its own words. */
const SENTENCES: [RegExp, WalletFault, string][] = [
  // This one quotes a peer: its key must not reach a log, nor its words be taken for the node's.
  [
    /is not a valid wif|is not a stdaddr/,
    "invalid",
    "the invite's funds are damaged or for another network; ask for a new invite",
  ],
  [/wallet locked/, "locked", "the wallet at HOST is locked; unlock it with `dcrlncli unlock`"],
  [/wallet not created/, "locked", "dcrlnd at HOST has no wallet yet; make one with `dcrlncli create`"],
  [/waiting to start|process of starting|still syncing/, "down", "dcrlnd at HOST is still starting; wait for it"],
  [/shutting down|exiting/, "down", "dcrlnd at HOST is stopping; start it again"],
  [
    /permission denied/,
    "permission",
    "the macaroon does not allow this; use admin.macaroon (invoice.macaroon for a relay)",
  ],
  [
    /verification failed|macaroon|root key|unmarshal v2/,
    "settings",
    "dcrlnd at HOST refuses the macaroon; use one of this node's own",
  ],
  [/certificate has expired/, "settings", "the certificate of HOST has expired; restart dcrlnd, which renews it"],
  [
    /self.signed cert|unable to verify|certificate/i,
    "settings",
    "HOST does not have the certificate given; use this node's current tls.cert",
  ],
  [/already paid|already settled/, "already-paid", "the invoice is already paid"],
  [/payment is in transition/, "already-paid", "the invoice is already being paid"],
  [/invoice expired/, "expired", "the invoice has expired; ask for a new one"],
  [/self-payments/, "invalid", "the invoice is this wallet's own; payer and payee need separate dcrlnd nodes"],
  [
    /no open channels|no online channels|inbound capacity/,
    "no-inbound",
    "the wallet cannot receive that much (QUOTE); it needs an online channel with funds on the far side",
  ],
  [
    /insufficient (balance|funds)/,
    "no-funds",
    "the wallet has too few confirmed coins on chain; send some to `dcrlncli newaddress p2pkh`",
  ],
  [
    /unable to query for utxo|already spent/,
    "unspendable",
    "the invite's funds are not confirmed yet, or were already redeemed; try again after the next block",
  ],
  [
    /failed script execution|cannot be spent/,
    "invalid",
    "the invite's funds cannot be spent with what it holds; ask for a new invite",
  ],
  [/amount must/, "invalid", "dcrlnd refuses the amount: QUOTE"],
];

const quote = (details: string) => inertLine(details.slice(0, MAX_QUOTE));

export const isUnknownHash = ({ code, details }: Status): boolean =>
  code === STATUS.notFound || /unable to locate invoice|no existing invoices/.test(details);

export const isUnreachable = ({ code }: Status): boolean =>
  code === STATUS.unavailable || code === STATUS.deadlineExceeded;

export const down = (host: string): WalletError =>
  new WalletError("down", `dcrlnd does not answer at ${host}; start it, or check its gRPC address`);

/** `otherwise` is what an unrecognised sentence means for this call. */
export function faultOf({ code, details }: Status, host: string, otherwise: WalletFault = "failed"): WalletError {
  const known = SENTENCES.find(([pattern]) => pattern.test(details));
  if (known)
    return new WalletError(
      known[1],
      known[2].replace(/HOST|QUOTE/, (word) => (word === "HOST" ? host : quote(details))),
    );
  if (isUnreachable({ code, details }) || code === STATUS.cancelled) return down(host);
  if (code === STATUS.unimplemented) {
    return new WalletError(
      "settings",
      `${host} lacks a call that we need; give the gRPC port (rpclisten) of a current dcrlnd`,
    );
  }
  if (otherwise === "invalid") return new WalletError("invalid", `not an invoice for this network: ${quote(details)}`);
  return new WalletError(otherwise, `dcrlnd at ${host} says: ${quote(details)}`);
}

/** Why a payment that the node started came to nothing. */
export function paymentFault(failure: number): WalletError {
  switch (failure) {
    case FAILURE.insufficientBalance:
      return new WalletError(
        "no-funds",
        "the wallet's online channels hold too little; add funds with `dcrlncli openchannel`",
      );
    case FAILURE.noRoute:
    case FAILURE.timeout:
      return new WalletError("no-route", NO_ROUTE);
    case FAILURE.incorrectDetails:
      return new WalletError(
        "rejected",
        "the payee refused the payment: its invoice is cancelled or used; ask for a new one",
      );
    default:
      return new WalletError("failed", "the payment failed; dcrlnd's log says why");
  }
}
