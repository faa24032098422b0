// Our side of a conversation with a peer that echoes, with every random byte fixed, so that a recording replays.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { createIdentity, verifyIdentity } from "#dist/src/protocol/identity.js";
import { formatInvite, parseInvite } from "#dist/src/protocol/invite.js";
import { answerExchange, beginExchange, finishExchange } from "#dist/src/protocol/key-exchange.js";
import { openBlob, sealBlob } from "#dist/src/protocol/oob.js";
import { decrypt, encrypt, receivePoint } from "#dist/src/protocol/ratchet.js";
import { decodeMessage, packMessage, signMessage, unpackMessage, verifyMessage } from "#dist/src/protocol/routed.js";
import { seededRandom } from "../support/basics.js";

const BURSTS = [1, 3, 1, 2, 4];
const point = (name) => createHash("sha256").update(name).digest("hex");

async function asHost(me, wire, random) {
  const [initialrendezvous, resetrendezvous] = [point("host"), point("host reset")];
  await wire.giveInvite(formatInvite({ public: me.publicIdentity, initialrendezvous, resetrendezvous, waypost: 1 }));
  const answer = openBlob(me, "ohalfkx", await wire.fetch(initialrendezvous));
  const { ratchet, fullkx } = answerExchange(me, answer.public, answer.halfkx, random);
  await wire.push(answer.initialrendezvous, sealBlob(answer.public, "ofullkx", { fullkx }, 0, random), "compressed");
  return { ratchet, them: answer.public };
}

async function asGuest(me, wire, random) {
  const invite = parseInvite(await wire.takeInvite());
  const { half, halfkx } = beginExchange(invite.public, random);
  const answer = {
    public: me.publicIdentity,
    halfkx,
    initialrendezvous: point("guest"),
    resetrendezvous: point("guest reset"),
    waypost: 1,
  };
  await wire.push(invite.initialrendezvous, sealBlob(invite.public, "ohalfkx", answer, 0, random), "compressed");
  const { fullkx } = openBlob(me, "ofullkx", await wire.fetch(answer.initialrendezvous));
  return { ratchet: finishExchange(me, half, fullkx), them: invite.public };
}

/** `wire` has `giveInvite`, `takeInvite`, `push` and `fetch`. The bytes of a "compressed" push depend on zlib's version. */
export async function converse(role, wire) {
  const me = createIdentity(role, seededRandom(role));
  const random = seededRandom(`${role} exchange`);
  let { ratchet, them } = await (role === "host" ? asHost : asGuest)(me, wire, random);
  verifyIdentity(them);
  for (const [burst, length] of BURSTS.entries()) {
    const texts = Array.from({ length }, (_, i) => `<${burst}.${i}> & ウェブ 🙂`);
    for (const message of texts) {
      const packed = packMessage(signMessage(me, "pm", { mode: 0, message }), 0, 1e6, { id: "0".repeat(28) });
      const { next, rv, blob } = encrypt(ratchet, packed, random);
      ratchet = next;
      await wire.push(rv, blob);
    }
    await wire.echo?.(texts);
    for (const text of texts) {
      const { next, message } = decrypt(ratchet, await wire.fetch(receivePoint(ratchet)));
      ratchet = next;
      const unpacked = unpackMessage(message, 1e6);
      verifyMessage(unpacked, them.sigKey);
      assert.deepEqual(decodeMessage(unpacked), { command: "pm", payload: { mode: 0, message: text } });
    }
  }
}
