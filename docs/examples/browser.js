import * as waypost from "waypost/protocol";

const { randomBytes: random, systemClock: clock } = waypost;
const now = () => Math.floor(clock.now() / 1000);
const newPoint = () => Array.from(random(32), (byte) => byte.toString(16).padStart(2, "0")).join("");

/**
 * Accepts an invite, and gives the conversation with its maker.
 * @param {string} relay its WebSocket address, ws://HOST:PORT/FINGERPRINT
 * @param {string} inviteText
 */
export async function join(relay, inviteText) {
  const address = waypost.parseAddress(relay);
  const { public: host, initialrendezvous } = waypost.parseInvite(inviteText);
  const me = waypost.createIdentity("web", random);

  /** @type {Map<string, (delivery: waypost.Delivery) => void>} */
  const waiting = new Map();
  const stream = waypost.webSocketStream(new WebSocket(waypost.webSocketUrl(address)));
  const session = await waypost.RelaySession.open(stream, {
    trust({ identity }) {
      if (identity !== address.fingerprint) throw new Error("this is another relay");
    },
    onDelivery: (delivery) => waiting.get(delivery.rv)?.(delivery),
    token: address.token,
    clock,
    random,
  });
  const limit = waypost.maxFrameBytes(session.properties);

  /** @param {string} rv */
  async function collect(rv) {
    /** @type {Promise<waypost.Delivery>} */
    const arrival = new Promise((resolve) => waiting.set(rv, resolve));
    await session.subscribe({ add: [rv] });
    const delivery = await Promise.race([arrival, session.closed.then((error) => Promise.reject(error))]);
    delivery.ack();
    waiting.delete(rv);
    await session.subscribe({ del: [rv] });
    return delivery.blob;
  }

  const { half, halfkx } = waypost.beginExchange(host, random);
  const answer = { public: me.publicIdentity, halfkx, initialrendezvous: newPoint(), resetrendezvous: newPoint() };
  await session.push(initialrendezvous, waypost.sealBlob(host, "ohalfkx", answer, now(), random));
  const { fullkx } = waypost.openBlob(me, "ofullkx", await collect(answer.initialrendezvous));
  let ratchet = waypost.finishExchange(me, half, fullkx);

  return {
    /** @param {string} text */
    async send(text) {
      const packed = waypost.packMessage(waypost.signMessage(me, "pm", { mode: 0, message: text }), now(), limit);
      const { next, rv, blob } = waypost.encrypt(ratchet, packed, random);
      ratchet = next;
      await session.push(rv, blob);
    },
    async receive() {
      for (;;) {
        const blob = await collect(waypost.receivePoint(ratchet));
        const { next, message } = waypost.decrypt(ratchet, blob);
        ratchet = next;
        const unpacked = waypost.unpackMessage(message, limit);
        waypost.verifyMessage(unpacked, host.sigKey);
        const decoded = waypost.decodeMessage(unpacked);
        if (decoded?.command === "pm") return decoded.payload.message;
      }
    },
    close: () => session.close(),
  };
}
