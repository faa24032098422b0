import type { Client } from "../../client/client.js";
import { notExchanged } from "../../common/text.js";
import { withEmbedLabels } from "../../protocol/embeds.js";
import { arg, type Descriptions, flag, operation, option, optionalArg, options, who } from "../operation.js";

function whoami({ core, about }: Client) {
  return { id: core.id, nick: core.me.publicIdentity.nick, relay: core.link.publicAddress, ...about.ours() };
}

const showWhoami = ({ id, nick, relay, description, away }: ReturnType<typeof whoami>) =>
  [`${nick}  ${id}`, `relay: ${relay}`, description && `description: ${description}`, away && `away: ${away}`]
    .filter(Boolean)
    .join("\n");

const showSetting = ({ key, value, about }: { key: string; value: string; about: string }) =>
  `# ${about}\n${key} = ${value}`;

export const basics = {
  whoami: operation({
    summary: "show your nick, ID and relay",
    examples: ["whoami"],
    params: {},
    access: "read",
    run: whoami,
    show: showWhoami,
  }),

  status: operation({
    summary: "show the connection, the relay's properties and the queues",
    examples: ["status"],
    params: {},
    access: "read",
    network: "refresh",
    run({ core }) {
      const properties = Object.entries(core.link.properties).map(([key, value]) => [
        key,
        value === true ? "1" : value === false ? "0" : String(value),
      ]);
      const more: Record<string, unknown> = {};
      core.onStatus.run(more);
      return {
        connected: core.link.session !== undefined,
        problem: core.waits.obstacle?.message ?? core.trouble,
        ...core.outbox.counts(),
        ...more,
        properties: Object.fromEntries(properties) as Record<string, string>,
      };
    },
    show({ connected, properties, ...rest }) {
      const line = ([key, value]: [string, unknown]) =>
        `${key}: ${typeof value === "object" ? JSON.stringify(value) : value}`;
      const terms = `${properties.payscheme === "free" ? "free" : "paid"}, keeps messages ${properties.expirationdays} days`;
      return [
        `relay: ${connected ? "connected" : "NOT CONNECTED"} (${terms})`,
        ...Object.entries(rest)
          .filter(([, value]) => value !== undefined)
          .map(line),
      ].join("\n");
    },
  }),

  send: operation({
    summary: "send a private message; returns once the relay holds it",
    examples: ['send bob "See you at noon"', "send bob - < letter.txt", "send bob - --lines < log.txt"],
    params: {
      to: who,
      text: arg("text", "the message"),
      me: flag('send it as an action, like "/me"'),
      attach: options("path", "embed this image or small file"),
    },
    access: "send",
    network: "send",
    async run({ core, chat }, { to, text, me, attach }, wait) {
      const contact = core.contacts.find(to);
      const whole = attach ? (await import("../../client/posts/attach.js")).withAttachments(core, text, attach) : text;
      const seq = await chat.send(contact, whole, me);
      const sendable = () => core.ratchets.active(contact.id);
      if (wait.patient) await core.waits.briefly(sendable, wait);
      if (sendable()) return { seq };
      return { seq, state: "queued", reason: notExchanged(contact.name) };
    },
    show: ({ state }) => (state === "queued" ? "queued" : "sent"),
  }),

  "config.list": operation({
    summary: "show every setting",
    examples: ["config list"],
    params: {},
    access: "manage",
    run: ({ core }) => core.settings.list(),
    show: showSetting,
  }),

  "config.get": operation({
    summary: "show one setting",
    examples: ["config get relay"],
    params: { key: arg("word", "the setting's name") },
    access: "manage",
    run: ({ core }, { key }) => core.settings.get(key),
    show: ({ value }) => value,
  }),

  "config.set": operation({
    summary: "change a setting",
    examples: ["config set proxy socks5://127.0.0.1:9050"],
    params: {
      key: arg("word", "the setting's name"),
      value: optionalArg("text", "its value; leave it out for the default"),
    },
    access: "manage",
    run: ({ core }, { key, value }) => core.settings.set(key, value),
    show: showSetting,
  }),

  "me.set": operation({
    summary: "set what your contacts see of you",
    examples: ['me set --description "Beekeeper" --away "Back in May"', "me set --avatar face.png", 'me set --away ""'],
    params: {
      description: option("word", "a line about you; empty clears it"),
      away: option("word", "why you are away; empty clears it"),
      avatar: option("path", "an image of up to 200 KiB"),
      clearAvatar: flag("remove your avatar"),
    },
    access: "manage",
    network: "send",
    run(client, { avatar, clearAvatar, ...texts }) {
      client.core.db.transaction(() => {
        if (avatar || clearAvatar) client.about.setAvatar(avatar);
        if (Object.keys(texts).length) client.about.setTexts(texts);
      });
      return whoami(client);
    },
    show: showWhoami,
  }),
};

export const basicDescriptions: Descriptions = {
  pm: ({ nick, toNick, text, action, late }) =>
    `${action ? `* ${nick}` : `<${nick}${toNick ? ` → ${toNick}` : ""}>`} ${late ? "(late) " : ""}${withEmbedLabels(text)}`,
  gap: ({ nick, text }) => `! messages from ${nick} may be missing: ${text}`,
  warning: ({ nick, text }) => `! ${nick ? `from ${nick}: ` : ""}${text}`,
};
