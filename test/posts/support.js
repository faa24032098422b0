import { quiet, testClients } from "../support/clients.js";
import { rawPeer } from "../support/raw-peer.js";
import { testRelay } from "../support/relay.js";

export const PNG = Buffer.from("89504e470d0a1a0a0000000d49484452", "hex");
export const PATIENT = { timeout: 60 };

/** Clients of whom all subscribe to the first. */
export async function audience(t, nicks, options) {
  const relay = await testRelay(t);
  const users = await testClients(t, relay, nicks, options);
  for (const reader of users.slice(1)) await reader.post.subscribe({ who: users[0].id });
  await quiet(...users);
  return Object.assign(users, { relay });
}

/** A contact of `host` without Waypost's extensions. `ask(command, payload)` gives all that `host` has said by then. */
export async function plainContact(t, relay, host, nick) {
  const peer = await (await rawPeer(t, relay, nick)).meet(host);
  peer.ask = async (command, payload) => {
    if (command) await peer.send(command, payload);
    await peer.send("handshakesyn", {});
    const replies = [];
    for (let reply = await peer.receive(); reply.command !== "handshakesynack"; reply = await peer.receive())
      replies.push(reply);
    return replies;
  };
  return peer;
}

/** Uses up a contact's allowance of this name, as if they had been at it all day. */
export function exhaust(user, peer, name) {
  user.core.db.run("INSERT OR REPLACE INTO limits VALUES (?, ?, ?, ?)", peer.id, name, user.core.clock.now(), 2 ** 40);
}

export const lastWarning = (user) => user.all("warning").at(-1)?.text;

/** Runs what a client does every minute. */
export const tick = ({ core }) => core.db.transaction(() => core.onTick.run());
