// A brclient's contacts, with their ratchets, the blobs that those have made, and its open key exchanges.
import { join } from "node:path";
import { codeOf, malformed } from "../../../common/errors.js";
import { publicIdentity, verifyIdentity } from "../../../protocol/identity.js";
import { type Id, isId, ZERO_ID } from "../../../protocol/json/codec.js";
import type { Client } from "../../client.js";
import { cleanName } from "../../contacts/names.js";
import type { Core } from "../../core.js";
import type { BrclientFolder } from "./folder.js";
import { blockList, contactEntry, openExchange, ratchetOf, STAGE, storedRatchet, unacknowledged } from "./records.js";

const INBOUND = "inbound";

/** No hook runs and nothing is said: to them we are the contact that we always were. */
function importContact({ core, resets }: Client, from: BrclientFolder, place: string, id: Id): void {
  const { db, contacts, ratchets, clock } = core;
  const entryName = join(place, "publicidentity.json");
  const entry = from.record(entryName, contactEntry);
  const added =
    entry &&
    from.reading(entryName, () => {
      verifyIdentity(entry.id);
      if (entry.id.identity !== id || id === core.id) throw malformed("it holds another's identity");
      if (entry.myResetRV === ZERO_ID || entry.theirResetRV === ZERO_ID) throw malformed("a reset point is missing");
      return contacts.add(entry.id);
    });
  if (!entry || !added) return;
  const { myResetRV: ourReset, theirResetRV: theirReset, ignored } = entry;
  const contact = contacts.update(id, { state: "active", ourReset, theirReset, ignored });
  db.run("UPDATE contacts SET since = ? WHERE id = ?", entry.first_created || clock.now(), id);
  const alias = cleanName(entry.nick_alias);
  try {
    if (alias) contacts.rename(contact, alias);
  } catch (error) {
    if (codeOf(error) !== "exists") throw error;
  }

  const ratchetName = join(place, "ratchet.json");
  const stored = from.record(ratchetName, storedRatchet);
  const state = stored && from.reading(ratchetName, () => ratchetOf(stored));
  if (state) {
    const ratchet = ratchets.add(id, state, "retired");
    ratchets.activate(ratchet);
    const heard = Math.max(0, Math.trunc(Number(stored.lastDencryptTime)) || 0);
    db.run("UPDATE ratchets SET since = ?, heard = ? WHERE id = ?", entry.last_completed_kx, heard, ratchet.id);
  }
  // They read strictly in order, so a blob that is lost calls for a reset.
  if (importBlobs(core, from, place) && state) return;
  from.warnings.push(`the conversation with ${contacts.nameOf(id)} is being reset, so messages in it may be missing`);
  resets.start(contact);
}

/** Says whether all could be read. */
function importBlobs({ outbox }: Core, from: BrclientFolder, place: string): boolean {
  const folder = join(place, "unackedrms");
  const blobs = from.records(folder, unacknowledged).filter(({ rv, encrypted }) => rv !== ZERO_ID && encrypted.length);
  for (const { rv, encrypted, uid } of blobs) outbox.post({ rv, blob: encrypted, peer: uid, purpose: "imported" });
  return blobs.length === from.idsIn(folder).length;
}

export function importContacts(client: Client, from: BrclientFolder): void {
  const { core } = client;
  for (const [place, id] of from.idsIn(INBOUND)) {
    importContact(client, from, place, id);
    // The news of a block may still be on its way to someone who is no contact any more.
    if (!core.contacts.get(id)) importBlobs(core, from, place);
  }
  // The list has nothing but IDs, and someone on it who is also a contact stays one.
  for (const identity of Object.keys(from.record("blockedusers.json", blockList) ?? {})) {
    if (!isId(identity) || core.contacts.get(identity)) continue;
    core.contacts.add({ ...publicIdentity.zero(), identity, nick: `blocked-${identity.slice(0, 8)}` });
    core.contacts.update(identity, { state: "blocked" });
  }
}

/** Invites that were given out or accepted, and not completed. They are listened for from the next opening on. */
export function importExchanges({ db, contacts }: Core, from: BrclientFolder): number {
  const open = from.records("kx", openExchange).sort((a, b) => a.timestamp - b.timestamp);
  return open.filter((exchange) =>
    from.reading(join("kx", exchange.initial_rv), () => {
      const guest = exchange.stage === STAGE.guest;
      const half = exchange.half_ratchet.myHalf;
      if (guest ? !half.length : exchange.stage !== STAGE.host) throw malformed("its stage is unknown");
      // The host of a reset notes the contact as its mediator.
      const invited = exchange.is_for_reset ? exchange.mediator_id : exchange.invitee?.identity;
      const peer = (guest ? exchange.public.identity : invited) ?? null;
      if (peer && contacts.get(peer)?.state === "blocked") return false;
      if (guest) {
        verifyIdentity(exchange.public);
        contacts.add(exchange.public);
      }
      return db.run(
        `INSERT INTO exchanges (role, purpose, peer, rv, invite, ourReset, theirReset, half, created)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
        guest ? "guest" : "host",
        exchange.is_for_reset ? "reset" : exchange.mediator_id ? "introduction" : "invite",
        peer,
        guest ? exchange.step3_rv : exchange.initial_rv,
        exchange.initial_rv,
        exchange.my_resetrv,
        guest ? exchange.their_resetrv : null,
        guest ? half : null,
        exchange.timestamp,
      );
    }),
  ).length;
}
