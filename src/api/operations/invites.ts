import { WaypostError } from "../../common/errors.js";
import { flag, hidden, operation, option, optionalArg } from "../operation.js";

export const invites = {
  invite: operation({
    summary: "write an invite to give to someone; it works once, for 30 days",
    examples: ["invite bob.invite", "invite --qr", "invite - | mail -s Invite bob"],
    params: {
      file: optionalArg("path", "where to write it; without one, or with -, its text is printed"),
      key: flag("also leave it at the relay, and print the short key that fetches it"),
      qr: flag("like --key, with the key also as a QR code"),
    },
    access: "manage",
    async run({ core, invites }, { file, key, qr }, wait) {
      const { writeInviteFile } = await import("../../client/contacts/invite-files.js");
      const path = file === "-" ? undefined : file;
      const text = core.db.transaction(() => {
        const text = invites.create();
        if (path) writeInviteFile(path, text);
        return text;
      });
      const published = key || qr ? await invites.publish(text, wait) : undefined;
      const picture =
        qr && published ? (await import("uqr")).renderUnicodeCompact(published, { border: 2 }) : undefined;
      return { file: path, text: path ? undefined : text, key: published, qr: picture };
    },
    show: ({ file, text, key, qr }) =>
      [qr, key, file && `Wrote ${file}. Its guest runs: waypost accept FILE --nick NICK`, !key && text?.trim()]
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
      wait: flag("return only once the key exchange is complete"),
    },
    access: "manage",
    network: "send",
    async run({ core, invites, exchanges }, { file, text, wait: waits }, wait) {
      if (text === undefined && !file) throw new WaypostError("usage", "name an invite file or key");
      const { readInviteFile } = await import("../../client/contacts/invite-files.js");
      const { id } = invites.accept(await invites.read(text ?? readInviteFile(file as string), wait));
      const complete = () =>
        core.contacts.active(id) !== undefined && !exchanges.with(id).some(({ role }) => role === "guest");
      if (waits) await core.briefly(complete, { ...wait, patient: true });
      const nick = core.contacts.nameOf(id);
      const unanswered = waits && !complete() && { state: "queued", reason: `${nick} has not answered yet` };
      return { id, nick, complete: complete(), ...unanswered };
    },
    show: ({ nick, complete }) =>
      complete ? `${nick} is now a contact.` : `Accepted. The key exchange ends when ${nick} is next online.`,
  }),
};
