import { WaypostError } from "../../common/errors.js";
import { toUtf8 } from "../../crypto/primitives.js";
import {
  formatInvite,
  formatInviteKey,
  type Invite,
  inviteKeyPoint,
  isInviteKey,
  parseInvite,
  parseInviteKey,
} from "../../protocol/invite.js";
import type { Id } from "../../protocol/json/codec.js";
import { seal, unseal } from "../../protocol/seal.js";
import { formatAddress, hostPort, parseAddress } from "../../protocol/session/address.js";
import type { Core } from "../core.js";
import { GIVE_UP } from "../delivery/ratchets.js";
import type { Wait } from "../waits.js";
import type { Contact, InviteNote } from "./book.js";
import type { Exchanges } from "./exchanges.js";

/** It takes over those that were kept among the profile's values. */
const SCHEMA = `
  CREATE TABLE fetched_invites (rv TEXT PRIMARY KEY, text BLOB NOT NULL, fetched INTEGER NOT NULL);
  INSERT INTO fetched_invites SELECT substr(key, 8), value, unixepoch() * 1000 FROM profile WHERE key GLOB 'invite *';
  DELETE FROM profile WHERE key GLOB 'invite *'`;

/** Invites as users pass them around: a file's text, or a short key that fetches that text from the relay. */
export class Invites {
  constructor(
    private readonly core: Core,
    private readonly exchanges: Exchanges,
  ) {
    const { db, clock } = core;
    db.migrate("fetched_invites", [SCHEMA]);
    core.onTick.add(() => db.run("DELETE FROM fetched_invites WHERE fetched < ?", clock.now() - GIVE_UP));
  }

  /** The text of a new invite file. It works once, for 30 days. */
  create(note: InviteNote = {}, funds?: Invite["funds"]): string {
    const { db, link } = this.core;
    return db.transaction(() =>
      formatInvite({ ...this.exchanges.host("invite", undefined, note), funds, relay: formatAddress(link.address()) }),
    );
  }

  /** Leaves an invite at the relay, paid for, and returns the key that fetches it. */
  async publish(text: string, wait: Wait): Promise<string> {
    const { link, outbox, pusher, random } = this.core;
    const key = random(32);
    const rv = inviteKeyPoint(key);
    const session = await this.core.waits.until(() => link.session, wait);
    if (link.paid) await link.postage.subscribe(session, { add: [], del: [], markPaid: [{ rv }] });
    // So that a host who tries the key does not use it up.
    this.#keep(rv, toUtf8(formatInvite({ ...parseInvite(text), funds: undefined })));
    outbox.post({ rv, blob: seal(toUtf8(text), key, random), purpose: "invite" });
    await pusher.flushed(wait);
    return formatInviteKey(key);
  }

  /** Verifies an invite's text, or fetches the invite if the text is a key. */
  async read(text: string, wait: Wait): Promise<Invite> {
    return isInviteKey(text) ? this.#fetch(text, wait) : parseInvite(text);
  }

  /** Fetching uses a key up, so the invite is kept for as long as one works: accepting it may fail, and be tried again. */
  async #fetch(keyText: string, wait: Wait): Promise<Invite> {
    const { db, subscriptions, link, changes } = this.core;
    const key = parseInviteKey(keyText);
    const rv = inviteKeyPoint(key);
    const stored = () => db.value<Uint8Array>("SELECT text FROM fetched_invites WHERE rv = ?", rv);
    let over = false;
    let failure: unknown;
    const end = (error?: unknown) => {
      if (!over) failure = error;
      over = true;
      changes.notify();
    };
    if (!stored()) {
      const receive = ({ blob }: { blob: Uint8Array }) => {
        const text = unseal(blob, key);
        if (text) this.#keep(rv, text);
      };
      subscriptions.listen(rv, { prepaid: true, receive, unpaid: end });
      try {
        // Only the link can be in the way: a guest with no funds still gets a prepaid invite.
        const session = await this.core.waits.until(() => link.session, wait);
        await changes.until(() => over || subscriptions.has(rv), wait.signal);
        (link.session ?? session).caughtUp().then(() => end(), end);
        await changes.until(() => stored() || (over && this.core.inbox.idle), wait.signal);
      } finally {
        subscriptions.unlisten(rv);
      }
    }
    const text = stored();
    if (text) return parseInvite(text);
    if (failure) throw failure;
    throw new WaypostError(
      "not-found",
      `the relay at ${hostPort(link.address())} has no invite for this key: it was used, has expired or is for another relay; ask for a new one`,
    );
  }

  #keep(rv: Id, text: Uint8Array): void {
    this.core.db.run("INSERT OR REPLACE INTO fetched_invites VALUES (?, ?, ?)", rv, text, this.core.clock.now());
  }

  accept(invite: Invite): Contact {
    const ours = this.core.link.address();
    const theirs = invite.relay ? parseAddress(invite.relay) : ours;
    if (theirs.fingerprint && theirs.fingerprint !== ours.fingerprint) {
      throw new WaypostError(
        "usage",
        `the invite is for the relay at ${hostPort(theirs)} (${theirs.fingerprint.slice(0, 12)}) and this profile uses another; accept it into a new profile with --profile DIR --nick NICK`,
      );
    }
    return this.exchanges.accept(invite, "invite");
  }
}
