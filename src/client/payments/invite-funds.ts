import { messageOf } from "../../common/errors.js";
import { ATOM, failedWith, type InviteFunds } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { Payments } from "./payments.js";

declare module "../events.js" {
  interface EventBodies {
    /** An invite that we accepted came with coins. */
    "invite-funds": Record<never, never>;
  }
}

const SCHEMA = "CREATE TABLE invite_funds (funds TEXT PRIMARY KEY, peer TEXT NOT NULL)";

/** What became of one invite's funds: `txid` and `amount` if they were redeemed, else `reason`. */
export interface Redemption {
  peer: Id;
  txid?: string;
  amount?: bigint;
  reason?: string;
}

/** On-chain coins that go with an invite, so that a guest who has none can open a channel. */
export class FundedInvites {
  constructor(
    private readonly core: Core,
    private readonly payments: Payments,
  ) {
    core.db.migrate("invite_funds", [SCHEMA]);
  }

  get kept(): number {
    return this.core.db.value("SELECT count(*) FROM invite_funds") as number;
  }

  async create(atoms: bigint): Promise<InviteFunds> {
    const { connection, purse, ledger } = this.payments;
    const amount = atoms * ATOM;
    const wallet = await connection.open();
    purse.checkBudget(amount, 0n);
    const funds = await wallet.createInviteFunds(amount);
    ledger.record({ kind: "invite-funds", peers: [null] }, { amount, fee: 0n }, this.core.clock.now());
    return funds;
  }

  keep(funds: InviteFunds, from: Id): void {
    const { db, events } = this.core;
    db.transaction(() => {
      if (db.run("INSERT OR IGNORE INTO invite_funds VALUES (?, ?)", JSON.stringify(funds), from).changes)
        events.append("invite-funds", {}, { from });
    });
  }

  /** Funds that cannot be redeemed are kept, unless `discard`: they may only want a block, or another network's wallet. */
  async redeem(discard: boolean): Promise<Redemption[]> {
    const { db } = this.core;
    const results: Redemption[] = [];
    for (const { funds, peer } of db.all<{ funds: string; peer: Id }>("SELECT * FROM invite_funds ORDER BY rowid")) {
      const wallet = await this.payments.connection.open();
      const result: Omit<Redemption, "peer"> = await wallet.redeemInviteFunds(JSON.parse(funds)).catch((error) => {
        if (!failedWith(error, "unspendable", "invalid")) throw error;
        return { reason: messageOf(error) };
      });
      if (result.txid || discard) db.run("DELETE FROM invite_funds WHERE funds = ?", funds);
      results.push({ peer, ...result });
    }
    return results;
  }
}
