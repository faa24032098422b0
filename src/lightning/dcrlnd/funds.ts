// Invite funds: coins on an address of their own, whose key travels in an invite.
import { isId } from "../../protocol/json/codec.js";
import { ATOM, type InviteFunds, MIN_INVITE_FUNDS, WalletError } from "../wallet.js";
import type { Link } from "./link.js";

/** Keeps the wallet from spending the coins, and the exported keys away from the account that holds the rest. */
const ACCOUNT = "waypost-invites";
/** How far below the tip a redeemer starts to search, in case the chain reorganises. */
const REORG_DEPTH = 6;
/** Where the first output's amount is in a transaction with one input: version, count, input, count. */
const AMOUNT_OFFSET = 4 + 1 + 41 + 1;

export async function createFunds(link: Link, amount: bigint): Promise<InviteFunds> {
  if (amount < MIN_INVITE_FUNDS || amount % ATOM) {
    throw new WalletError(
      "invalid",
      `invite funds must be a whole number of atoms, at least ${MIN_INVITE_FUNDS / ATOM}`,
    );
  }
  const { height } = await link.call("getInfo", {});
  const { accounts } = await link.call("walletBalance", {});
  if (!accounts.some(({ name }) => name === ACCOUNT)) await link.call("addAccount", { name: ACCOUNT });
  const { address } = await link.call("nextAddress", { account: ACCOUNT });
  // The key comes first, so that no coins move if the node will not part with it.
  const { key } = await link.call("exportKey", { address });
  const { txid } = await link.call("sendCoins", { address, atoms: String(amount / ATOM) });
  const { outputs } = await link.call("listUnspent", { account: ACCOUNT, maxConfirmations: 2 ** 31 - 1 });
  const point = outputs.find((output) => output.address === address && output.point?.txid === txid)?.point;
  if (!point) {
    throw new WalletError(
      "failed",
      `dcrlnd does not list the coins it sent in ${txid}; they are in its account ${ACCOUNT}`,
    );
  }
  return {
    txid,
    index: point.index,
    tree: 0,
    private_key: key,
    height_hint: Math.max(0, height - REORG_DEPTH),
    address,
  };
}

export async function redeemFunds(link: Link, funds: InviteFunds): Promise<{ txid: string; amount: bigint }> {
  const { index, tree, address, private_key: key, height_hint: heightHint } = funds;
  if (!isId(funds.txid) || tree < 0)
    throw new WalletError("invalid", "the invite's funds are damaged; ask for a new invite");
  // A transaction ID is shown with its bytes reversed.
  const outputs = [{ txid: Buffer.from(funds.txid, "hex").reverse(), index, tree, key, heightHint, address }];
  // No time limit: a node without a full chain searches the blocks since the hint.
  const { txid, transaction } = await link.call("spendOutputs", { outputs }, { until: () => true });
  return {
    txid: Buffer.from(txid).reverse().toString("hex"),
    amount: Buffer.from(transaction).readBigInt64LE(AMOUNT_OFFSET) * ATOM,
  };
}
