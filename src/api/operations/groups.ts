import type { Event } from "../../client/events.js";
import type { GroupDetails, GroupSummary } from "../../client/groups/view.js";
import { WaypostError } from "../../common/errors.js";
import { counted } from "../../common/text.js";
import { withEmbedLabels } from "../../protocol/embeds.js";
import { arg, type Descriptions, flag, operation, option, optionalArg, who } from "../operation.js";

const group = arg("group", "a group's name or ID prefix");
const member = arg("contact", "a member's nick, alias or ID prefix");
const reason = optionalArg("text", "why; the members see it");

const STATUS = {
  invited: "you are invited",
  joining: "joining",
  parted: "you left",
  kicked: "you were removed",
  killed: "ended",
};

function showSummary({ id, name, status, members }: GroupSummary): string {
  const size = counted(members.length, "member");
  return `${id.slice(0, 12)}  ${name}  (${status === "member" ? size : STATUS[status]})`;
}

function showDetails(details: GroupDetails): string {
  const { owner, members, admins, waiting, unreachable, blocked, invited, invitedBy, nicks } = details;
  const marks: [string, string[]][] = [
    ["owner", owner ? [owner] : []],
    ["admin", admins],
    ["key exchange under way", waiting],
    ["unreachable", unreachable],
    ["blocked here", blocked],
    ["invited", invited],
    ["has invited you", invitedBy ? [invitedBy] : []],
  ];
  const lines = [...new Set([...members, ...Object.keys(nicks)])].map((id) => {
    const own = marks.filter(([, ids]) => ids.includes(id)).map(([mark]) => mark);
    return `  ${id.slice(0, 12)}  ${nicks[id]}${own.length ? `  (${own.join(", ")})` : ""}`;
  });
  return [showSummary(details), ...lines].join("\n");
}

export const groups = {
  "group.new": operation({
    summary: "make a group, with you as its owner",
    examples: ["group new team"],
    params: { name: arg("word", "its name, which every member sees") },
    access: "manage",
    run: ({ groups }, { name }) => groups.summary(groups.create(name)),
    show: showSummary,
  }),

  "group.invite": operation({
    summary: "invite a contact to a group, as its admin; the invitation is open for 7 days",
    examples: ["group invite team bob"],
    params: { group, who },
    access: "manage",
    network: "send",
    run({ core, groups }, { group, who }) {
      const contact = core.contacts.find(who);
      return { ...groups.summary(groups.invite(group, contact)), to: contact.id, nick: contact.name };
    },
    show: ({ name, members, to, nick }) =>
      members.includes(to)
        ? `${nick} is in ${name} already, and gets its list and an invitation in case they have lost it.`
        : `Invited ${nick} to ${name}.`,
  }),

  "group.join": operation({
    summary: "accept an invitation to a group",
    examples: ["group join team", "group join team --wait"],
    params: {
      group,
      from: option("contact", "whose invitation, if there are several"),
      wait: flag("return only once you are admitted"),
    },
    access: "manage",
    network: "send",
    async run({ core, groups }, { group, from, wait: waits }, wait) {
      const id = groups.join(group, from ? core.contacts.find(from) : undefined);
      if (!waits) return groups.summary(id);
      await core.waits.briefly(() => !groups.isJoining(id), { ...wait, patient: true });
      if (groups.isJoining(id))
        return { ...groups.summary(id), state: "queued", reason: "the inviter has not answered yet" };
      const joined = groups.list().find((one) => one.id === id && one.status === "member");
      if (!joined)
        throw new WaypostError("refused", "the inviter did not admit you; for the reason, run: waypost recv");
      return joined;
    },
    show: ({ name, status }) =>
      status === "member" ? `You are in ${name}.` : `Accepted. You are in ${name} when the inviter is next online.`,
  }),

  "group.decline": operation({
    summary: "drop an invitation to a group, without telling the inviter",
    examples: ["group decline team"],
    params: { group },
    access: "manage",
    network: "refresh",
    run({ groups }, { group }) {
      const { id, name } = groups.decline(group);
      return { id, name };
    },
    show: ({ name }) => `Declined the invitation to ${name}.`,
  }),

  "group.send": operation({
    summary: "write to a group; returns once the relay holds it, and names members who do not get it yet",
    examples: ['group send team "Lunch at one"', "group send team - --lines < log.txt"],
    params: { group, text: arg("text", "the message"), me: flag('send it as an action, like "/me"') },
    access: "send",
    network: "send",
    async run({ core, groups }, { group, text, me }, wait) {
      const { id, state } = groups.lookUp(group);
      if (state !== "member") await core.waits.briefly(() => !groups.isJoining(id), wait).catch(() => {});
      return groups.send(id, text, me);
    },
    show({ state, waiting, unreachable, nicks }) {
      const names = (ids: string[]) => ids.map((id) => nicks[id]).join(", ");
      return [
        state === "queued" ? "queued" : "sent",
        waiting.length && `held until a key exchange ends for ${names(waiting)}`,
        unreachable.length && `NOT SENT to ${names(unreachable)} (blocked)`,
      ]
        .filter(Boolean)
        .join("; ");
    },
  }),

  "group.list": operation({
    summary: "list your groups and those that you are invited to",
    examples: ["group list", "group list --all"],
    params: { all: flag("also those that you have left") },
    access: "read",
    network: "refresh",
    run: ({ groups }, { all }) =>
      groups.list().filter(({ status, invitedBy }) => all || status === "member" || invitedBy),
    show: showSummary,
    none: "no groups yet; start with: waypost group new NAME",
  }),

  "group.show": operation({
    summary: "show a group's members, their roles, and whom you cannot reach",
    examples: ["group show team"],
    params: { group },
    access: "read",
    network: "refresh",
    run: ({ groups }, { group }) => groups.details(group),
    show: showDetails,
  }),

  "group.rename": operation({
    summary: "give a group a name that only you see",
    examples: ["group rename team~1a2b3c work"],
    params: { group, name: arg("word", "the new name") },
    access: "manage",
    run: ({ groups }, { group, name }) => groups.summary(groups.rename(group, name)),
    show: showSummary,
  }),

  "group.kick": operation({
    summary: "remove a member, or take back an invitation, as an admin",
    examples: ["group kick team bob", 'group kick team bob "Left the company"'],
    params: { group, who: member, reason },
    access: "manage",
    network: "send",
    run: ({ groups }, { group, who, reason }) => groups.summary(groups.kick(group, who, reason)),
    show: showSummary,
  }),

  "group.part": operation({
    summary: "leave a group; its history stays",
    examples: ["group part team"],
    params: { group, reason },
    access: "manage",
    network: "send",
    run: ({ groups }, { group, reason }) => groups.summary(groups.part(group, reason)),
    show: showSummary,
  }),

  "group.kill": operation({
    summary: "end a group for everyone, as its owner; its history stays",
    examples: ["group kill team"],
    params: { group, reason },
    access: "manage",
    network: "send",
    run: ({ groups }, { group, reason }) => groups.summary(groups.kill(group, reason)),
    show: showSummary,
  }),

  "group.admin": operation({
    summary: "let a member invite, kick and name admins, as an admin",
    examples: ["group admin team bob", "group admin team bob --undo"],
    params: { group, who: member, undo: flag("make them a plain member again") },
    access: "manage",
    network: "send",
    run: ({ groups }, { group, who, undo }) => groups.details(groups.setAdmin(group, who, !undo)),
    show: showDetails,
  }),

  "group.owner": operation({
    summary: "hand a group that you own to another member; you become a plain member",
    examples: ["group owner team bob"],
    params: { group, who: member },
    access: "manage",
    network: "send",
    run: ({ groups }, { group, who }) => groups.details(groups.setOwner(group, who)),
    show: showDetails,
  }),

  "group.upgrade": operation({
    summary: "bring a group of version 0 to version 1, which has admins, as its owner",
    examples: ["group upgrade team"],
    params: { group },
    access: "manage",
    network: "send",
    run: ({ groups }, { group }) => groups.details(groups.upgrade(group)),
    show: ({ name, version }) => `${name} is of version ${version}.`,
  }),

  "group.block": operation({
    summary: "stop a group's messages to and from one member, without telling anyone",
    examples: ["group block team bob", "group block team bob --undo"],
    params: { group, who: member, undo: flag("let them through again") },
    access: "manage",
    network: "refresh",
    run: ({ groups }, { group, who, undo }) => groups.details(groups.setBlocked(group, who, !undo)),
    show: showDetails,
  }),
};

function describeChange({ change, members, nicks, nick, you }: Event<"group-change">): string {
  const alone = you && members.length === 1;
  const who = alone ? "you" : members.map((id) => nicks[id]).join(", ");
  return {
    joined: `${who} joined`,
    parted: `${who} left`,
    kicked: `${nick} kicked ${who}`,
    removed: `no longer in the group: ${who}`,
    promoted: `${nick} made ${who} an admin`,
    demoted: `no longer an admin: ${who}`,
    owner: `${nick} handed the group to ${who}`,
    upgraded: `${nick} upgraded the group`,
    killed: `${nick} ended the group`,
  }[change];
}

export const groupDescriptions: Descriptions = {
  "group-invite": ({ nick, name, group }) =>
    `-- ${nick} invites you to the group "${name}": waypost group join ${group.slice(0, 12)}`,
  "group-message": ({ name, nick, text, action, late }) =>
    `[${name}] ${action ? `* ${nick}` : `<${nick}>`} ${late ? "(late) " : ""}${withEmbedLabels(text)}`,
  "group-change": (event) => `-- [${event.name}] ${describeChange(event)}${event.reason ? ` (${event.reason})` : ""}`,
};
