// A peer that speaks the bare protocol with none of Waypost's extensions, and sends whatever a test likes.
import { randomBytes } from "node:crypto";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { parseInvite } from "#dist/src/protocol/invite.js";
import { beginExchange, finishExchange } from "#dist/src/protocol/key-exchange.js";
import { openBlob, sealBlob } from "#dist/src/protocol/oob.js";
import { decrypt, encrypt, receivePoint } from "#dist/src/protocol/ratchet.js";
import { decodeMessage, packMessage, signMessage, unpackMessage } from "#dist/src/protocol/routed.js";
import { newRv, openSession } from "./relay.js";

const NO_LIMIT = 2 ** 30;

export async function rawPeer(t, relay, nick = "raw") {
  const me = createIdentity(nick, randomBytes);
  const session = await openSession(t, relay.address);
  async function fetch(rv) {
    await session.subscribe({ add: [rv] });
    let delivery;
    while (delivery?.rv !== rv) [delivery] = await session.take();
    delivery.ack();
    await session.subscribe({ del: [rv] });
    return delivery.blob;
  }
  const peer = {
    me,
    id: me.publicIdentity.identity,
    session,
    /** Answers an invite, as `identity`, and returns a function that waits for the end of the exchange. */
    async answer(text, identity = me.publicIdentity) {
      const invite = parseInvite(text);
      const { half, halfkx } = beginExchange(invite.public, randomBytes);
      const answer = { public: identity, halfkx, initialrendezvous: newRv(), resetrendezvous: newRv() };
      await session.push(invite.initialrendezvous, sealBlob(invite.public, "ohalfkx", answer, 0, randomBytes));
      return async () => {
        peer.ratchet = finishExchange(me, half, openBlob(me, "ofullkx", await fetch(answer.initialrendezvous)).fullkx);
      };
    },
    /** Becomes a contact of a running test client. */
    async meet(host) {
      await (await peer.answer((await host.invite()).text))();
      await host.next("contact", ({ from }) => from === peer.id);
      return peer;
    },
    pack: (command, payload) => packMessage(signMessage(me, command, payload), 0, NO_LIMIT),
    /** Encrypts any bytes as the next message, without pushing it. */
    seal(bytes) {
      const { next, rv, blob } = encrypt(peer.ratchet, bytes, randomBytes);
      peer.ratchet = next;
      return { rv, blob };
    },
    letter: (text) => peer.seal(peer.pack("pm", { mode: 0, message: text })),
    push: ({ rv, blob }) => session.push(rv, blob),
    send: (command, payload) => peer.push(peer.seal(peer.pack(command, payload))),
    async receive() {
      const { next, message } = decrypt(peer.ratchet, await fetch(receivePoint(peer.ratchet)));
      peer.ratchet = next;
      return decodeMessage(unpackMessage(message, NO_LIMIT));
    },
  };
  return peer;
}
