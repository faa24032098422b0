// Real relay processes on one PostgreSQL database, behind a real HAProxy, with real clients.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { after, test } from "node:test";
import { formatAddress, parseAddress } from "#dist/src/protocol/session/address.js";
import { eventually, freePort } from "../support/basics.js";
import { runCli } from "../support/cli.js";
import { quiet, testClients } from "../support/clients.js";
import { newRv, openSession, relayProcess, testRelay } from "../support/relay.js";
import { startHaproxy, startPostgres } from "./servers.js";

const postgres = await startPostgres();
after(postgres.crash);

const blob = Buffer.from("hello");
const status = async ({ metrics }, path) => (await fetch(`http://${metrics}${path}`)).status;

/** Two nodes that start together, one told by a version 1 header who its clients are and one by version 2. */
async function cluster(t) {
  const store = await postgres.database();
  const settings = { store, proxytrusted: "127.0.0.1", proxyprotocol: "required", logaddresses: "yes" };
  const node = async () => relayProcess(t, { ...settings, listen: `127.0.0.1:${await freePort()}` });
  const nodes = await Promise.all([node(), node()]);
  const servers = [`${nodes[0].listen} send-proxy`, `${nodes[1].listen} send-proxy-v2 proxy-v2-options crc32c`];
  const port = await startHaproxy(t, servers);
  return { nodes, port, address: formatAddress({ ...parseAddress(nodes[0].address), port }) };
}

test("both nodes learn a client's own address from HAProxy, and have one identity", async (t) => {
  const { nodes, port } = await cluster(t);
  await eventually(async () => {
    const socket = connect({ port, host: "127.0.0.1", localAddress: "127.0.0.77" });
    await once(socket, "connect");
    await once(socket.end("\x16").resume(), "close").catch(() => {});
    return nodes.every((node) => node.log().includes("127.0.0.77"));
  });
  assert.equal(new Set(nodes.map(({ address }) => parseAddress(address).fingerprint)).size, 1);
});

test("5,000 messages each arrive once while a node is killed and then PostgreSQL crashes", async (t) => {
  const { nodes, address } = await cluster(t);
  const [alice, bob] = await testClients(t, { address }, ["alice", "bob"]);
  const sent = [];
  // Each fault strikes while a thousand messages are on their way.
  async function sendThousand() {
    const texts = Array.from({ length: 1000 }, (_, i) => `message ${10_000 + sent.length + i}`);
    sent.push(...texts);
    const contact = alice.core.contacts.find("bob");
    await Promise.all(texts.map((text) => alice.client.chat.send(contact, text)));
    await bob.next("pm", ({ text }) => text === texts[50]);
  }

  await sendThousand();
  await sendThousand();
  const sessions = [alice, bob].map(({ core }) => core.link.session);
  await nodes[0].kill();
  await sendThousand();
  await nodes[0].start();
  await nodes[1].kill();
  await Promise.all(sessions.map((session) => session.closed));
  await nodes[1].start();
  await sendThousand();
  await postgres.crash();
  await Promise.all([sendThousand(), postgres.start()]);

  await bob.next("pm", ({ text }) => text === sent.at(-1));
  await eventually(() => bob.all("pm").length >= sent.length);
  await quiet(alice, bob);
  const received = bob.all("pm");
  assert.deepEqual(received.map(({ text }) => text).sort(), sent);
  // An outage that outlasts the wait for a missing message lets later ones pass it, and it is then marked late.
  const punctual = received.filter(({ late }) => !late).map(({ text }) => text);
  assert.deepEqual(punctual, punctual.toSorted());
});

test("a push on one node wakes a subscriber on another, before and after an outage that acknowledges nothing", async (t) => {
  const settings = { store: await postgres.database(), metrics: "127.0.0.1:0" };
  const [near, far] = [await testRelay(t, settings), await testRelay(t, settings)];
  const subscriber = await openSession(t, near.address);
  const rvs = [newRv(), newRv()];
  await subscriber.subscribe({ add: rvs });
  await subscriber.caughtUp();
  const push = async (rv) => (await openSession(t, far.address)).push(rv, blob);
  await push(rvs[0]);
  assert.equal((await subscriber.take())[0].rv, rvs[0]);

  await postgres.crash();
  await assert.rejects(push(rvs[1]), { code: "refused" });
  await eventually(async () => (await status(far, "/readyz")) === 503);
  await postgres.start();
  await push(rvs[1]);
  assert.equal((await subscriber.take())[0].rv, rvs[1]);
  await eventually(async () => (await status(far, "/readyz")) === 200);
});

test("`relay migrate` takes a relay from SQLite to PostgreSQL with its identity and its blobs", async (t) => {
  const [old, store, rv] = [await testRelay(t), await postgres.database(), newRv()];
  await (await openSession(t, old.address)).push(rv, blob);
  await old.stop();
  const run = await runCli(["relay", "migrate", old.root, store]);
  assert.equal(run.status, 0, run.stderr);

  const session = await openSession(t, (await testRelay(t, { store })).address);
  assert.equal(session.identity.identity, parseAddress(old.address).fingerprint);
  await session.subscribe({ add: [rv] });
  assert.deepEqual((await session.take())[0].blob, blob);
});
