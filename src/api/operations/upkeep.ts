import type { Holder } from "../../client/upkeep/tokens.js";
import { arg, operation, option, options } from "../operation.js";
import { conversationOf } from "./events.js";

const MATCHES = { usual: 50, most: 10_000 };

const showHolder = ({ name, allow, created }: Holder) => `${name}  (${allow.join(", ")}; made ${created.slice(0, 10)})`;

export const upkeep = {
  search: operation({
    summary: "find messages by their words; the newest matches, oldest first",
    examples: ["search lunch friday", `search '"see you at noon"' --with bob`, "search invoice --limit 5"],
    params: {
      query: arg("text", "words or their beginnings, all of which must occur; a phrase goes in double quotes"),
      with: option("contact", "only in the conversation with this contact or group"),
      limit: option("count", `at most this many; ${MATCHES.usual} by default`),
      before: option("count", "only events before this seq"),
    },
    access: "read",
    timeout: 600,
    async run(client, { query, with: name, limit = MATCHES.usual, before }, { signal }) {
      const conversation = name === undefined ? undefined : conversationOf(client, name);
      const scope = { conversation, before, limit: Math.min(limit, MATCHES.most) };
      return (await client.upkeep.search.find(query, scope, signal)).map(({ event, conversation }) => ({
        ...event,
        toNick: event.outgoing && conversation ? client.core.contacts.get(conversation)?.name : undefined,
      }));
    },
    none: "nothing matches",
  }),

  doctor: operation({
    summary: "check the profile, proxy, relay, clock, wallet and queue, and say what to do",
    examples: ["doctor"],
    params: {},
    access: "manage",
    run: async (client, _, wait) => (await import("../../client/upkeep/doctor.js")).examine(client, wait),
    show: ({ check, status, text }) => `${(status === "failed" ? "FAILED" : status).padEnd(7)}  ${check}: ${text}`,
  }),

  names: operation({
    summary: "give the names of contacts and groups, without connecting",
    examples: [],
    params: {},
    access: "read",
    run: ({ core, groups }) => [
      ...core.contacts.all().map(({ id, name }) => ({ kind: "contact" as const, id, name })),
      ...groups.list().map(({ id, name }) => ({ kind: "group" as const, id, name })),
    ],
  }),

  "token.new": operation({
    summary: "make a token for the daemon's WebSocket; it is shown only once",
    examples: ["token new echo-bot > token.txt", "token new alerts --allow send", "token new archive --allow read"],
    params: {
      name: arg("word", "what to call it"),
      allow: options("word", "read, send or manage; may be repeated; read and send by default"),
    },
    access: "manage",
    run: ({ upkeep }, { name, allow = ["read", "send"] }) =>
      upkeep.tokens.create(
        name,
        allow.flatMap((rights) => rights.split(",").map((right) => right.trim())),
      ),
    show: ({ token }) => token,
  }),

  "token.list": operation({
    summary: "list the tokens and what each allows",
    examples: ["token list"],
    params: {},
    access: "manage",
    run: ({ upkeep }) => upkeep.tokens.list(),
    show: showHolder,
    none: "no tokens; make one with: waypost token new NAME",
  }),

  "token.revoke": operation({
    summary: "end a token, also for a bot that is connected",
    examples: ["token revoke echo-bot"],
    params: { name: arg("word", "the token's name") },
    access: "manage",
    run: ({ upkeep }, { name }) => upkeep.tokens.revoke(name),
    show: ({ name }) => `Revoked ${name}.`,
  }),

  "token.check": operation({
    summary: "give a token's name and what it allows",
    examples: [],
    params: { token: arg("word", "the token itself") },
    access: "manage",
    run: ({ upkeep }, { token }) => upkeep.tokens.holderOf(token),
  }),
};
