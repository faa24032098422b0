import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { answerExchange, beginExchange, finishExchange } from "#dist/src/protocol/key-exchange.js";
import { decrypt, encrypt, MAX_SKIP, place, receivePoint } from "#dist/src/protocol/ratchet.js";
import { seal } from "#dist/src/protocol/seal.js";
import { seededRandom } from "../support/basics.js";

const random = seededRandom("ratchet");
const [host, guest] = ["host", "guest"].map((nick) => createIdentity(nick, random));

function sides() {
  const { half, halfkx } = beginExchange(host.publicIdentity, random);
  const { ratchet, fullkx } = answerExchange(host, guest.publicIdentity, halfkx, random);
  return [ratchet, finishExchange(guest, half, fullkx)].map((state) => ({
    state,
    send(text) {
      const { next, rv, blob } = encrypt(this.state, Buffer.from(text), random);
      this.state = next;
      return { rv, blob, text };
    },
    receive({ blob }) {
      const { next, message } = decrypt(this.state, blob);
      this.state = next;
      return Buffer.from(message).toString();
    },
  }));
}

test("in order, each message lies where its receiver listens, however the two directions interleave", () => {
  const conversation = (moves) => {
    const both = sides();
    const queues = [[], []];
    for (const [i, [side, sends]] of moves.entries()) {
      if (sends) queues[1 - side].push(both[side].send(`m${i}`));
      const letter = sends ? undefined : queues[side].shift();
      if (!letter) continue;
      assert.equal(receivePoint(both[side].state), letter.rv);
      assert.equal(both[side].receive(letter), letter.text);
    }
  };
  fc.assert(fc.property(fc.array(fc.tuple(fc.nat(1), fc.boolean()), { minLength: 40, maxLength: 80 }), conversation), {
    seed: 2,
    numRuns: 40,
  });
});

test("in any order, each message opens once, and a late one's RV is remembered", () => {
  const conversation = (moves) => {
    const both = sides();
    const queues = [[], []];
    for (const [i, [side, sends, choice]] of moves.entries()) {
      if (sends) queues[1 - side].push(both[side].send(`m${i}`));
      if (sends || !queues[side].length) continue;
      const [letter] = queues[side].splice(choice % queues[side].length, 1);
      const { skipped } = place(both[side].state, letter.blob);
      if (skipped) assert.equal(skipped.rv, letter.rv);
      assert.equal(both[side].receive(letter), letter.text);
      assert.throws(() => both[side].receive(letter), { code: "malformed" });
    }
  };
  const move = fc.tuple(fc.nat(1), fc.boolean(), fc.nat());
  fc.assert(fc.property(fc.array(move, { minLength: 60, maxLength: 120 }), conversation), { seed: 3, numRuns: 40 });
});

test("steps over 80 messages and no more", () => {
  const [a, b] = sides();
  const letters = Array.from({ length: MAX_SKIP + 2 }, (_, i) => a.send(`m${i}`));
  assert.throws(() => b.receive(letters[MAX_SKIP + 1]), /more than 80/);
  assert.equal(b.receive(letters[MAX_SKIP]), "m80");
  assert.equal(b.receive(letters[0]), "m0");
});

test("a blob that is altered or cut anywhere is refused, and changes no state", () => {
  const [a, b] = sides();
  const letter = b.send("a step");
  const before = JSON.stringify(a.state);
  for (let i = 0; i < letter.blob.length; i++) {
    const blob = Buffer.from(letter.blob);
    blob[i] ^= 1;
    assert.throws(() => a.receive({ blob }), { code: "malformed" });
    assert.throws(() => a.receive({ blob: letter.blob.subarray(0, i) }), { code: "malformed" });
  }
  assert.equal(JSON.stringify(a.state), before);
  assert.equal(a.receive(letter), "a step");
});

test("a key exchange with a weak or misshapen point is refused", () => {
  const { half, halfkx } = beginExchange(host.publicIdentity, random);
  const lowOrder = Buffer.from("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800", "hex");
  for (const point of [Buffer.alloc(32), Buffer.alloc(32, 0xff), lowOrder, Buffer.alloc(31, 9)]) {
    const forged = { ...halfkx, public: seal(point, half, random) };
    assert.throws(() => answerExchange(host, guest.publicIdentity, forged, random), { code: "malformed" });
  }
});
