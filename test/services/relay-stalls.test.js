import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { dial } from "#dist/src/transport/dial.js";
import { newRv, openSession, relayProcess } from "../support/relay.js";
import { memoryOf } from "../support/relay-child.js";
import { RawClient } from "../support/relay-core.js";
import { inParallel } from "../support/relay-load.js";

const CROWD = 2000;
const CAP_MB = 512;

const header = (length) => Buffer.from(Uint32Array.of(length).buffer);
const filler = randomBytes(1_800_000);

/** Each kind of connection that would make a careless relay hold its bytes for ever. */
const STALLS = [
  (client) => [header(1_887_437), filler].map((bytes) => client.stream.write(bytes)),
  (client) => [header(90_000), filler.subarray(0, 89_000)].map((bytes) => client.stream.write(bytes)),
  (client, { large }) => client.send("subscriberoutedmessages", 0, { AddRendezvous: large }),
  (client, { small }) => client.send("subscriberoutedmessages", 0, { AddRendezvous: small }),
];

test(`${CROWD} connections that stall or never read stop no honest client, within ${CAP_MB} MB`, {
  skip: process.platform !== "linux",
}, async (t) => {
  const relay = await relayProcess(t);
  const [alice, bob] = [await openSession(t, relay.address), await openSession(t, relay.address)];
  const stock = async (count, size) => {
    const rvs = Array.from({ length: count }, newRv);
    await Promise.all(rvs.map((rv) => alice.push(rv, filler.subarray(0, size))));
    return rvs;
  };
  const bait = { large: await stock(8, 1_400_000), small: await stock(8, 60_000) };
  async function exchange(size) {
    const [rv, blob] = [newRv(), randomBytes(size)];
    await Promise.all([bob.subscribe({ add: [rv] }), alice.push(rv, blob)]);
    const [delivery] = await bob.take();
    assert.ok(blob.equals(delivery.blob));
    delivery.ack();
  }

  const crowd = [];
  t.after(() => crowd.map(({ stream }) => stream.destroy()));
  await inParallel(CROWD, 16, async (i) => {
    const client = await new RawClient(await dial(parseAddress(relay.address)), alice.identity.key).open();
    crowd.push(client);
    client.stream.pause();
    STALLS[i % STALLS.length](client, bait);
    if (i % 100 === 0) await exchange(400);
  });
  for (const size of [400, 2 ** 20, 2 ** 20, 2 ** 20, 400]) await exchange(size);
  const { peak } = memoryOf(relay.pid);
  t.diagnostic(`the relay's peak was ${Math.round(peak)} MB`);
  assert.ok(peak < CAP_MB);
});
