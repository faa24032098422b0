// Making a profile from a brclient's data folder, so that its user's contacts notice nothing.
import { join } from "node:path";
import { malformed } from "../../../common/errors.js";
import type { Id } from "../../../protocol/json/codec.js";
import { decodeMessage, type Message, unpackMessage } from "../../../protocol/routed.js";
import { formatAddress, parseAddress } from "../../../protocol/session/address.js";
import { chatText } from "../../chat.js";
import { type Client, type ClientOptions, openClient } from "../../client.js";
import { MAX_AVATAR_BYTES } from "../../contacts/book.js";
import { nickOf } from "../../contacts/names.js";
import type { Core } from "../../core.js";
import { draftProfile, installProfile, refuseExisting } from "../../profile.js";
import { settingKey } from "../../settings.js";
import type { Lock } from "../restore.js";
import { importContacts, importExchanges } from "./contacts.js";
import { BrclientFolder, MAX_RECORD_BYTES } from "./folder.js";
import { importGroups } from "./groups.js";
import { date, queued, subscriber, subscription } from "./records.js";

export interface ImportSummary {
  id: string;
  nick: string;
  relay: string;
  contacts: number;
  groups: number;
  /** Key exchanges under way, such as invites that nobody has accepted yet. */
  exchanges: number;
  /** Messages that brclient had not got to the relay. */
  queued: number;
  /** What could not be taken over. Each is also a `warning` event. */
  warnings: string[];
}

/** What the user wrote also goes into the history, where its state shows. */
function eventFor({ core: { events }, groups }: Client, { command, payload }: Message, to: Id): number | undefined {
  if (command === "pm")
    return events.append(
      "pm",
      { ...chatText(payload.message, payload.mode), to },
      { conversation: to, outgoing: true },
    );
  const group = command === "groupmessage" && groups.list().find(({ id }) => id === payload.id);
  if (!group) return undefined;
  const body = { group: group.id, name: group.name, ...chatText(payload.message, payload.mode) };
  return events.append("group-message", body, { conversation: group.id, outgoing: true });
}

function importQueue(client: Client, from: BrclientFolder): void {
  const { db, contacts, outbox } = client.core;
  const items = from.records("sendqueue", queued).sort((a, b) => Number(a.add_ts - b.add_ts));
  const files = new Set(items.flatMap(({ file_chunk }) => file_chunk?.filename ?? []));
  for (const file of files) from.warnings.push(`the file ${file} was partly sent; send it again`);
  for (const { msg, dests, file_chunk } of items) {
    const to = dests.filter((id) => contacts.active(id));
    if (file_chunk || !to[0]) continue;
    const [first] = to;
    from.reading(`a queued message to ${contacts.nameOf(first)}`, () =>
      db.transaction(() => {
        const unpacked = unpackMessage(msg, MAX_RECORD_BYTES);
        const message = decodeMessage(unpacked);
        if (!message) throw malformed(`Waypost does not send ${unpacked.command}`);
        outbox.sendAll(to, message.command, message.payload, { event: eventFor(client, message, first) });
      }),
    );
  }
}

/** Both ends keep a subscription, and neither would notice that the other had lost it. */
function importSubscriptions({ db, contacts }: Core, from: BrclientFolder): void {
  for (const { from: peer } of from.lines(join("posts", "subscribers"), subscriber))
    if (contacts.active(peer)) db.run("INSERT OR IGNORE INTO post_subscribers (peer) VALUES (?)", peer);
  for (const { to: peer } of from.lines(join("posts", "subscriptns"), subscription))
    if (contacts.active(peer))
      db.run("INSERT OR IGNORE INTO post_subscriptions (peer, state) VALUES (?, 'active')", peer);
}

function fill(client: Client, from: BrclientFolder, avatar: Uint8Array | null) {
  const { core } = client;
  if (avatar?.length && avatar.length <= MAX_AVATAR_BYTES) core.values.setBytes("avatar", avatar);
  // After an absence longer than the relay keeps blobs, this starts the resets that brclient would have started.
  core.values.set("online", from.record("lastconndate.json", date) || undefined);
  importContacts(client, from);
  const exchanges = importExchanges(core, from);
  const groups = importGroups(client, from);
  importQueue(client, from);
  importSubscriptions(core, from);
  for (const text of from.warnings) core.events.append("warning", { text: `import: ${text}` });
  const contacts = core.contacts.allActive().length;
  return { contacts, groups, exchanges, queued: core.outbox.counts().queued, warnings: from.warnings };
}

/** Needs no relay. The profile appears whole or not at all. */
export async function importBrclient(
  folder: string,
  source: { from: string; relay?: string },
  lock: Lock,
  options: ClientOptions,
): Promise<ImportSummary> {
  refuseExisting(folder);
  const from = new BrclientFolder(source.from);
  from.refuseRunning();
  const stored = from.identity();
  const { identity: id, avatar } = stored.publicIdentity;
  const nick = nickOf(stored.publicIdentity);
  const me = { ...stored, publicIdentity: { ...stored.publicIdentity, nick, avatar: null } };
  const relay = from.relay(source.relay);
  const initial = { [settingKey("relay")]: relay, [settingKey("proxy")]: options.proxy ?? from.proxy() };
  const counts = await lock(() => {
    refuseExisting(folder);
    return installProfile(folder, async (draft) => {
      const client = await openClient(draft, await draftProfile(draft, me, initial, options));
      try {
        return client.core.db.transaction(() => fill(client, from, avatar));
      } finally {
        await client.core.close();
      }
    });
  });
  return { id, nick, relay: formatAddress({ ...parseAddress(relay), token: undefined }), ...counts };
}
