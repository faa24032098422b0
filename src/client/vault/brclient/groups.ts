// A brclient's groups, and what it had received in them and not yet shown.
import { join } from "node:path";
import { SECOND } from "../../../common/clock.js";
import { decode, isId } from "../../../protocol/json/codec.js";
import { groupList } from "../../../protocol/messages.js";
import { chatText } from "../../chat.js";
import type { Client } from "../../client.js";
import { cleanName } from "../../contacts/names.js";
import { type BrclientFolder, iniSection } from "./folder.js";
import { groupAliases, groupBlockList, groupFile, groupInvitation, heldGroupMessage } from "./records.js";

const INVITATIONS = join("invites", "invites.ini");

function noteInvitations({ core }: Client, from: BrclientFolder): void {
  const records = from.reading(INVITATIONS, () =>
    [...iniSection(from.text(INVITATIONS), "invites").values()].map((hex) =>
      decode(groupInvitation, Buffer.from(hex, "hex")),
    ),
  );
  for (const { invite, user } of records ?? []) {
    if (invite.expires * SECOND < core.clock.now()) continue;
    const who = core.contacts.nameOf(user);
    from.warnings.push(
      `the open invitation to the group ${cleanName(invite.name)} between you and ${who} must be made again`,
    );
  }
}

/** Returns how many. */
export function importGroups(client: Client, from: BrclientFolder): number {
  const { core, groups } = client;
  const oldAliases = Object.entries(from.record("gcaliases.json", groupAliases) ?? {});
  const adopted = new Set<string>();
  for (const [name, id] of from.idsIn("groupchat")) {
    const file = from.record(name, groupFile);
    const list = file && (file.metadata ?? from.record(name, groupList));
    if (!list) continue;
    const alias = file.alias || oldAliases.find(([, group]) => group === id)?.[0];
    const blocked = Object.keys(from.record(`${name}.blocklist`, groupBlockList) ?? {}).filter(isId);
    from.reading(name, () => {
      groups.adopt(list, { alias, blocked });
      adopted.add(list.id);
    });
  }
  for (const { uid, gcm, ts } of from.records("cachedgcms", heldGroupMessage).sort((a, b) => a.ts - b.ts)) {
    if (!adopted.has(gcm.id)) continue;
    const body = { group: gcm.id, name: groups.lookUp(gcm.id).name, ...chatText(gcm.message, gcm.mode) };
    core.events.append("group-message", body, { conversation: gcm.id, from: uid, time: ts });
  }
  noteInvitations(client, from);
  return adopted.size;
}
