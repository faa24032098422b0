import { WaypostError } from "../../common/errors.js";
import { ATOM, inAtoms } from "../../lightning/wallet.js";
import { arg, type Descriptions, flag, operation, option, requiredOption, who } from "../operation.js";

const shown = (milliatoms: string) => inAtoms(BigInt(milliatoms));

export const payments = {
  "wallet.connect": operation({
    summary: "use a running dcrlnd to pay the relay and your contacts",
    examples: [
      "wallet connect --host 127.0.0.1:10009 --cert ~/.dcrlnd/tls.cert --macaroon ~/.dcrlnd/data/chain/decred/mainnet/admin.macaroon",
    ],
    params: {
      host: requiredOption("word", "its gRPC address, as HOST:PORT"),
      cert: requiredOption("path", "its tls.cert"),
      macaroon: requiredOption("path", "its admin.macaroon; only the path is kept"),
    },
    access: "manage",
    async run({ payments }, { host, cert, macaroon }) {
      const { key, network, synced, activeChannels } = await payments.connect({ host: host.trim(), cert, macaroon });
      return { host: host.trim(), node: key, network, synced, channels: activeChannels };
    },
    show: ({ host, node, network, synced, channels }) =>
      [
        `Connected to dcrlnd at ${host} (${network}), node ${node}.`,
        !synced && "It is still catching up with the chain.",
        !channels && "It has no active channel, so it cannot pay yet; see `dcrlncli openchannel`.",
      ]
        .filter(Boolean)
        .join("\n"),
  }),

  "wallet.disconnect": operation({
    summary: "stop using the wallet; what needs paying stays queued",
    examples: ["wallet disconnect"],
    params: {},
    access: "manage",
    run({ payments }) {
      payments.connection.disconnect();
      return {};
    },
    show: () => "No wallet is connected now.",
  }),

  "wallet.balance": operation({
    summary: "show the wallet's funds and today's spending (in JSON, as milli-atoms)",
    examples: ["wallet balance"],
    params: {},
    access: "read",
    async run({ payments: { connection, ledger, purse } }) {
      const { channels, sendable, receivable, onChain, unconfirmed } = await (await connection.open()).balance();
      return {
        channels: String(channels),
        sendable: String(sendable),
        receivable: String(receivable),
        onChain: String(onChain),
        unconfirmed: String(unconfirmed),
        spentToday: String(ledger.today),
        dailyBudget: String(purse.budget),
      };
    },
    show: (row) =>
      [
        `in channels: ${shown(row.channels)} (can send ${shown(row.sendable)}, receive ${shown(row.receivable)})`,
        `on chain: ${shown(row.onChain)}${row.unconfirmed === "0" ? "" : `, and ${shown(row.unconfirmed)} unconfirmed`}`,
        `spent today: ${shown(row.spentToday)} of ${shown(row.dailyBudget)}`,
      ].join("\n"),
  }),

  "wallet.spent": operation({
    summary: "show what was spent, by contact and by kind",
    examples: ["wallet spent", "wallet spent --days 7 --by kind"],
    params: {
      days: option("count", "only the last this many days, in UTC; 1 is today"),
      by: option("word", "sum it by contact or by kind alone"),
    },
    access: "read",
    async run({ core, payments }, { days, by }) {
      if (by !== undefined && by !== "contact" && by !== "kind")
        throw new WaypostError("usage", 'by must be "contact" or "kind"');
      await payments.purse.reconcile();
      return payments.ledger.spent(days, by).map(({ peer, kind, count, total, fee }) => ({
        id: peer ?? undefined,
        nick: peer ? core.contacts.nameOf(peer) : undefined,
        kind: kind ?? undefined,
        count,
        milliatoms: String(total),
        fee: String(fee),
      }));
    },
    show: ({ nick, kind, count, milliatoms, fee }) =>
      `${shown(milliatoms).padStart(22)}  ${[nick, kind].filter(Boolean).join(": ") || "no contact"} ×${count}` +
      (fee === "0" ? "" : ` (${shown(fee)} of it in fees)`),
    none: "nothing has been spent",
  }),

  "wallet.redeem": operation({
    summary: "move the funds that came with invites into the wallet, on chain",
    examples: ["wallet redeem"],
    params: { discard: flag("forget those that cannot be redeemed, for good") },
    access: "manage",
    timeout: 600,
    async run({ core, payments }, { discard = false }) {
      const results = await payments.fundedInvites.redeem(discard);
      const [first] = results;
      if (first?.reason && !discard && results.every(({ reason }) => reason))
        throw new WaypostError("payment", first.reason);
      return results.map(({ peer, txid, amount, reason }) => ({
        id: peer,
        nick: core.contacts.nameOf(peer),
        state: txid ? "redeemed" : discard ? "discarded" : "kept",
        milliatoms: amount?.toString(),
        txid,
        reason,
      }));
    },
    show: ({ nick, state, milliatoms, txid, reason }) =>
      milliatoms
        ? `Redeemed ${shown(milliatoms)} from ${nick}, in ${txid}.`
        : `${nick}'s funds were ${state}: ${reason}`,
    none: "there are no invite funds to redeem",
  }),

  tip: operation({
    summary: "pay a contact over Lightning; one who is away is paid when they answer, within three days",
    examples: ["tip bob 100000", "tip bob 100000 --timeout 60"],
    params: {
      to: who,
      atoms: arg("atoms", "how much; a DCR is 100000000 atoms"),
    },
    access: "manage",
    network: "ask",
    async run({ core, payments }, { to, atoms }, wait) {
      const contact = core.contacts.find(to);
      const amount = BigInt(atoms) * ATOM;
      const reason = await payments.tips.give(contact, amount, wait);
      const state = reason ? ("queued" as const) : ("paid" as const);
      return { id: contact.id, nick: contact.name, milliatoms: String(amount), state, reason };
    },
    show: ({ nick, milliatoms, state }) =>
      state === "paid" ? `Paid ${nick} ${shown(milliatoms)}.` : `The tip of ${shown(milliatoms)} to ${nick} is queued.`,
  }),
};

export const paymentDescriptions: Descriptions = {
  tip: ({ nick, milliatoms, to }) => `$ ${nick} ${to ? "gave a tip of" : "tipped you"} ${shown(milliatoms)}`,
  "invite-funds": ({ nick }) => `$ ${nick}'s invite came with funds; to take them, run: waypost wallet redeem`,
};
