import { WaypostError } from "../../common/errors.js";
import { flag, hidden, operation, option, optionalArg } from "../operation.js";

const sealedInvites = () => import("../../client/vault/sealed-invites.js");

export const invites = {
  invite: operation({
    summary: "write an invite to give to someone; it works once, for 30 days",
    examples: [
      "invite bob.invite",
      "invite --qr",
      "invite bob.invite --group team",
      "invite - --encrypt | mail -s Invite bob",
    ],
    params: {
      file: optionalArg("path", "where to write it; without one, or with -, its text is printed"),
      key: flag("also leave it at the relay, and print the short key that fetches it"),
      qr: flag("like --key, with the key also as a QR code"),
      group: option("group", "also invite its guest to this group"),
      funds: option("atoms", "also give the guest this many atoms, on chain; at least 24120"),
      encrypt: flag("encrypt it for the mail, and print a passphrase to tell the guest by another route"),
      passphrase: hidden(option("word", "encrypts it under this passphrase, in place of one made up")),
    },
    access: "manage",
    async run({ core, invites, groups, payments }, { file, key, qr, group, funds, encrypt, passphrase: chosen }, wait) {
      const { checkInviteTarget, writeInviteFile } = await import("../../client/contacts/invite-files.js");
      const sealing = encrypt || chosen !== undefined ? await sealedInvites() : undefined;
      if (sealing && (key || qr))
        throw new WaypostError("usage", "an invite key opens the invite by itself; use --encrypt or --key, not both");
      const passphrase = sealing?.passphraseFor(chosen, core.random);
      const path = file === "-" ? undefined : file;
      if (path) checkInviteTarget(path);
      const note = group === undefined ? {} : groups.inviteNote(group);
      // Last, since it spends money.
      const plain = invites.create(
        note,
        funds === undefined ? undefined : await payments.createInviteFunds(BigInt(funds)),
      );
      const text = sealing && passphrase ? await sealing.sealInvite(plain, passphrase) : plain;
      await core.db.durable();
      if (path) writeInviteFile(path, text);
      const published = key || qr ? await invites.publish(text, wait) : undefined;
      const picture =
        qr && published ? (await import("uqr")).renderUnicodeCompact(published, { border: 2 }) : undefined;
      return {
        file: path,
        text: path ? undefined : text,
        key: published,
        qr: picture,
        passphrase: chosen === undefined ? passphrase : undefined,
      };
    },
    show: ({ file, text, key, qr, passphrase }) =>
      [
        qr,
        key,
        file && `Wrote ${file}. Its guest runs: waypost accept FILE --nick NICK`,
        !key && text?.trim(),
        passphrase && `Tell them its passphrase by another route: ${passphrase}`,
      ]
        .filter(Boolean)
        .join("\n"),
    verbatim: true,
  }),

  accept: operation({
    summary: "accept an invite and start the key exchange",
    examples: ["accept bob.invite", "accept bob.invite --nick bob --wait", "accept brpik1…"],
    params: {
      file: optionalArg("path", "the invite file, or an invite key"),
      text: hidden(option("word", "the invite's text or key, in place of a file")),
      passphrase: hidden(option("word", "opens an encrypted invite")),
      wait: flag("return only once the key exchange is complete"),
    },
    access: "manage",
    network: "send",
    async run({ core, invites, exchanges, payments }, { file, text, passphrase, wait: waits }, wait) {
      if (text === undefined && !file) throw new WaypostError("usage", "name an invite file or key");
      const { isSealedInvite, readInviteFile } = await import("../../client/contacts/invite-files.js");
      const given = text ?? readInviteFile(file as string);
      const plain = isSealedInvite(given) ? await (await sealedInvites()).openInvite(given, passphrase) : given;
      const invite = await invites.read(plain, wait);
      const id = core.db.transaction(() => {
        const { id } = invites.accept(invite);
        payments.keepInviteFunds(invite, id);
        return id;
      });
      const complete = () =>
        core.contacts.active(id) !== undefined && !exchanges.with(id).some(({ role }) => role === "guest");
      if (waits) await core.waits.briefly(complete, { ...wait, patient: true });
      const nick = core.contacts.nameOf(id);
      const unanswered = waits && !complete() && { state: "queued", reason: `${nick} has not answered yet` };
      return { id, nick, complete: complete(), ...(invite.funds && { funds: true }), ...unanswered };
    },
    show: ({ nick, complete, funds }) =>
      (complete ? `${nick} is now a contact.` : `Accepted. The key exchange ends when ${nick} is next online.`) +
      (funds ? " The invite came with funds; to take them, run: waypost wallet redeem" : ""),
  }),
};
