import type { Client } from "../../client/client.js";
import type { Contact } from "../../client/contacts/book.js";
import { codeOf, WaypostError } from "../../common/errors.js";
import { arg, type Descriptions, flag, operation, option, optionalArg, who } from "../operation.js";

const row = ({ id, name, state, verified, ignored, waypost }: Contact) => ({
  id,
  nick: name,
  status: state,
  verified,
  ignored,
  waypost,
});

function showRow({ id, nick, status, verified, ignored }: ReturnType<typeof row>): string {
  const marks = [status !== "active" && status, verified && "verified", ignored && "ignored"].filter(Boolean);
  return `${id.slice(0, 12)}  ${nick}${marks.length ? `  (${marks.join(", ")})` : ""}`;
}

function established({ core }: Client, typed: string): Contact {
  const contact = core.contacts.find(typed);
  if (contact.state === "active") return contact;
  throw new WaypostError(
    "not-found",
    `the key exchange with ${contact.name} is not complete; it ends when they are next online`,
  );
}

export const contacts = {
  contacts: operation({
    summary: "list your contacts",
    examples: ["contacts", "contacts --all"],
    params: { all: flag("also those pending, blocked or unblocked") },
    access: "read",
    network: "refresh",
    run: ({ core }, { all }) =>
      core.contacts
        .all()
        .filter(({ state }) => all || state === "active")
        .map(row),
    show: showRow,
    none: "no contacts yet; start with: waypost invite FILE; for those pending or blocked, add --all",
  }),

  "contact.show": operation({
    summary: "show what is known of a contact",
    examples: ["contact show bob", "contact show bob --refresh"],
    params: { who, refresh: flag("first ask them for their description and away text") },
    access: "read",
    network: "refresh",
    async run({ core, about }, { who, refresh }, wait) {
      const contact = core.contacts.lookUp(who);
      if (refresh && contact.state === "active") {
        const before = about.replies(contact.id);
        about.ask(contact);
        await core.waits.briefly(() => about.replies(contact.id) > before, wait);
      }
      const { avatar, ...texts } = about.of(contact);
      const heard = core.ratchets.active(contact.id)?.heard;
      return {
        ...row(contact),
        ownNick: contact.nick,
        since: new Date(contact.since).toISOString(),
        heard: heard ? new Date(heard).toISOString() : undefined,
        ...texts,
        avatarBytes: avatar?.length ?? 0,
        ...core.outbox.counts(contact.id),
      };
    },
    show: (result) =>
      Object.entries(result)
        .filter(([, value]) => value !== undefined)
        .map(([key, value]) => `${key}: ${value}`)
        .join("\n"),
  }),

  "contact.avatar": operation({
    summary: "save a contact's avatar",
    examples: ["contact avatar bob bob.png"],
    params: { who, file: arg("path", "a new file") },
    access: "manage",
    async run({ core, about }, { who, file }) {
      const { writeNew } = await import("../../client/files/placing.js");
      const contact = core.contacts.lookUp(who);
      const { avatar } = about.of(contact);
      if (!avatar) throw new WaypostError("not-found", `${contact.name} has no avatar, so there is nothing to save`);
      writeNew(file, avatar);
      return { file, size: avatar.length };
    },
    show: ({ file }) => `Wrote ${file}`,
  }),

  "contact.verify": operation({
    summary: "show the code that you and a contact compare, and remember whether it matched",
    examples: ["contact verify bob", "contact verify bob --confirm", "contact verify bob 12345 67890 …"],
    params: {
      who,
      code: optionalArg("text", "the code as they read it out; it is compared, and the result remembered"),
      confirm: flag("remember that the codes matched"),
      clear: flag("forget that they did"),
    },
    access: "manage",
    async run({ core }, { who, code: theirs, confirm, clear }) {
      const { safetyCode } = await import("../../client/contacts/safety-code.js");
      let contact = core.contacts.lookUp(who);
      const code = safetyCode(core.me.publicIdentity, core.contacts.identityOf(contact.id));
      const [typed = "", expected = ""] = [theirs, code].map((text) => text?.replace(/\D/g, ""));
      if (theirs && typed.length !== expected.length)
        throw new WaypostError(
          "usage",
          `a code has ${expected.length} digits, and this has ${typed.length}; type it again`,
        );
      const matches = typed === expected;
      if (theirs || confirm || clear)
        contact = core.contacts.update(contact.id, { verified: theirs ? matches : !clear });
      if (theirs && !matches)
        throw new WaypostError(
          "refused",
          `THE CODES DIFFER (yours is ${code}); read them again, and if they still do, this is not ${contact.name}`,
        );
      return { ...row(contact), code };
    },
    show: ({ nick, code, verified }) =>
      `${code}\n${verified ? `${nick} is verified.` : `Read this to ${nick}, in person or by voice. If theirs is the same, run again with --confirm.`}`,
  }),

  "contact.rename": operation({
    summary: "give a contact a name of your own",
    examples: ["contact rename bob~1a2b3c Robert"],
    params: { who, name: arg("word", "the new name") },
    access: "manage",
    run: ({ core }, { who, name }) => row(core.contacts.rename(core.contacts.lookUp(who), name)),
    show: showRow,
  }),

  "contact.reset": operation({
    summary: "start a new ratchet with a contact",
    examples: ["contact reset bob", "contact reset bob --via carol --wait"],
    params: {
      who,
      via: option("contact", "go through this common contact"),
      wait: flag("return only once it is complete"),
    },
    access: "manage",
    network: "send",
    async run(client, { who, via, wait: waits }, wait) {
      const { core, resets, transitiveResets } = client;
      const contact = established(client, who);
      const before = core.ratchets.active(contact.id)?.id;
      if (via) transitiveResets.start(contact, established(client, via));
      else resets.start(contact);
      const complete = () => core.ratchets.active(contact.id)?.id !== before;
      if (waits) await core.waits.briefly(complete, { ...wait, patient: true });
      // A block takes the old ratchet away too.
      established(client, contact.id);
      const unanswered = waits && !complete() && { state: "queued", reason: `${contact.name} has not answered yet` };
      return { ...row(contact), complete: complete(), ...unanswered };
    },
    show: ({ nick, complete }) =>
      complete ? `The conversation with ${nick} was reset.` : `The reset ends when ${nick} is next online.`,
  }),

  "contact.introduce": operation({
    summary: "ask a contact to introduce you to one of theirs, or suggest one of yours to another",
    examples: ["contact introduce bob 9f3c…(a whole ID)", "contact introduce carol", "contact introduce bob carol"],
    params: {
      who: arg("contact", "the contact to ask or tell; alone, someone who was suggested to you"),
      target: optionalArg("contact", "a stranger whom you want to meet, or a contact of yours whom WHO should meet"),
      via: option("contact", "the contact to ask, when WHO is the stranger"),
    },
    access: "manage",
    network: "send",
    run(client, { who, target, via }) {
      const { introductions } = client;
      if (target && via) throw new WaypostError("usage", "with --via, name only the person to meet");
      let known: Contact | undefined;
      try {
        known = target ? established(client, target) : undefined;
      } catch (error) {
        if (codeOf(error) !== "not-found" && codeOf(error) !== "forbidden") throw error;
      }
      if (known) {
        const to = established(client, who);
        introductions.suggest(to, known);
        return { id: known.id, nick: known.name, to: to.id, suggested: true };
      }
      const stranger = introductions.findStranger(target ?? who);
      const mediator = target ? who : (via ?? stranger.via);
      if (!mediator) throw new WaypostError("usage", "name the contact to ask, with --via");
      const to = established(client, mediator);
      introductions.request(stranger.id, to.id);
      return { id: stranger.id, nick: stranger.name, to: to.id, suggested: false };
    },
    show: ({ nick, suggested }) =>
      suggested ? `Suggested ${nick}.` : `Asked to meet ${nick}; a contact event follows when that is done.`,
  }),

  "contact.suggestions": operation({
    summary: "list the people whom contacts have suggested that you meet",
    examples: ["contact suggestions"],
    params: {},
    access: "read",
    network: "refresh",
    run: ({ core, introductions }) =>
      introductions
        .suggestions()
        .map(({ id, name, via }) => ({ id, nick: name, via, viaNick: core.contacts.nameOf(via) })),
    show: ({ id, nick, viaNick }) => `${id.slice(0, 12)}  ${nick}  (from ${viaNick})`,
    none: "no suggestions",
  }),

  "contact.check": operation({
    summary: "test a conversation, say what state it is in, and mend it",
    examples: ["contact check bob"],
    params: { who },
    access: "send",
    network: "ask",
    async run(client, { who }, wait) {
      const { checkConversation } = await import("../../client/contacts/check.js");
      const contact = client.core.contacts.find(who);
      return { id: contact.id, nick: contact.name, ...(await checkConversation(client, contact, wait)) };
    },
    show: ({ text }) => text,
  }),

  "contact.block": operation({
    summary: "end a contact, tell them, and refuse their invites; the history stays",
    examples: ["contact block mallory"],
    params: { who },
    access: "manage",
    network: "send",
    run: ({ core, blocking }, { who }) => row(blocking.block(core.contacts.lookUp(who))),
    show: showRow,
  }),

  "contact.unblock": operation({
    summary: "allow a new invite with someone who is blocked; they must do the same",
    examples: ["contact unblock mallory"],
    params: { who },
    access: "manage",
    run: ({ core, blocking }, { who }) => row(blocking.unblock(core.contacts.lookUp(who))),
    show: showRow,
  }),

  "contact.ignore": operation({
    summary: "drop what a contact writes, without telling them",
    examples: ["contact ignore bob", "contact ignore bob --undo"],
    params: { who, undo: flag("stop ignoring them") },
    access: "manage",
    run: ({ core }, { who, undo }) => row(core.contacts.update(core.contacts.lookUp(who).id, { ignored: !undo })),
    show: showRow,
  }),
};

export const contactDescriptions: Descriptions = {
  contact: ({ nick, from, reset }) =>
    reset ? `-- the conversation with ${nick} was reset` : `-- ${nick} (${from?.slice(0, 12)}) is now a contact`,
  blocked: ({ nick }) => `-- ${nick} has blocked you`,
  suggestion: ({ nick, name, target }) =>
    `-- ${nick} suggests that you meet "${name}": waypost contact introduce ${target.slice(0, 12)}`,
};
