import assert from "node:assert/strict";
import { generateKeyPairSync, randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { connect as connectTcp } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { connect as connectTls } from "node:tls";
import { createIdentity, fullIdentity } from "#dist/src/protocol/identity.js";
import { encode } from "#dist/src/protocol/json/codec.js";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { createCertificate } from "#dist/src/relay/certificate.js";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { SocketStream } from "#dist/src/transport/streams.js";
import { eventually, tempDir } from "../support/basics.js";
import { newRv, openSession, testRelay } from "../support/relay.js";

async function certificateOf({ address }) {
  const { host, port } = parseAddress(address);
  const socket = connectTls({ host, port, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const text = socket.getPeerX509Certificate().toString();
  socket.destroy();
  return text;
}

async function fetchBlobs(session, rvs) {
  await session.subscribe({ add: rvs });
  await session.caughtUp();
  return session.inbox.splice(0);
}

const get = async ({ metrics }, path) => {
  const response = await fetch(`http://${metrics}${path}`);
  return [response.status, await response.text()];
};

test("TLS and WebSocket reach one relay, which is still itself, with its blobs, after a restart", async (t) => {
  const relay = await testRelay(t, { ws: 0, wss: 0, notice: "Down on Sunday", expirationdays: 30 });
  const [{ address }, certificate, rv, blob] = [relay, await certificateOf(relay), newRv(), randomBytes(300_000)];
  const sender = await openSession(t, relay.ws);
  const { waypost, waypostnotice, expirationdays } = sender.properties;
  assert.deepEqual([waypost, waypostnotice, expirationdays], [true, "Down on Sunday", 30]);
  assert.equal(parseAddress(address).fingerprint, sender.identity.identity);
  await sender.push(rv, blob);

  await relay.restart();
  assert.deepEqual([relay.address, await certificateOf(relay)], [address, certificate]);
  for (const place of [relay.address, relay.wss])
    assert.ok(blob.equals((await fetchBlobs(await openSession(t, place), [rv]))[0].blob));
  const x509 = new X509Certificate(certificate);
  assert.ok(x509.verify(x509.publicKey));
  for (const name of readdirSync(relay.root)) assert.equal(statSync(join(relay.root, name)).mode & 0o077, 0, name);
});

test("the identity outlives the loss of the store or of its file, and another relay's is refused", async (t) => {
  const [relay, other] = await Promise.all([testRelay(t), testRelay(t)]);
  const { address, root } = relay;
  for (const name of ["relay.db", "identity.json"]) {
    await relay.stop();
    rmSync(join(root, name));
    assert.equal((await relay.start()).address, address);
  }
  writeFileSync(join(root, "identity.json"), readFileSync(join(other.root, "identity.json")));
  await assert.rejects(relay.restart(), { code: "usage", message: /the store belongs to another relay/ });
  writeFileSync(join(root, "identity.json"), "{");
  await assert.rejects(relay.start(), { code: "damaged", message: /identity\.json is damaged/ });
  await assert.rejects(testRelay(t, { listen: other.listen }), { code: "usage", message: /it is in use/ });
});

test("an operator's certificate is served, renewed on reload, and kept if the new one is bad", async (t) => {
  const [tlscert, tlskey] = ["cert.pem", "key.pem"].map((name) => join(tempDir(), name));
  const install = ({ cert, key }) => {
    writeFileSync(tlscert, cert);
    writeFileSync(tlskey, key);
  };
  const [first, second] = [createCertificate(), createCertificate()];
  const otherType = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  install({ ...first, cert: "" });
  await assert.rejects(testRelay(t, { tlscert, tlskey }), { code: "usage", message: /cert\.pem holds no certificate/ });
  install(first);
  const relay = await testRelay(t, { tlscert, tlskey });
  assert.equal(await certificateOf(relay), first.cert);
  for (const pair of [second, { ...first, key: second.key }, { ...first, key: "" }, { ...first, key: otherType }]) {
    install(pair);
    relay.reload();
    assert.equal(await certificateOf(relay), second.cert);
  }
  assert.equal((await openSession(t, relay.address)).identity.identity, parseAddress(relay.address).fingerprint);
});

test("limits count the address in a PROXY header, where that listener takes one", async (t) => {
  const settings = { listen: "0 proxy=required", ws: "0", proxytrusted: "127.0.0.1", maxconnectionsperaddress: 1 };
  const relay = await testRelay(t, settings);
  async function from(address) {
    const socket = connectTcp(parseAddress(relay.address)).on("error", () => {});
    await new Promise((resolve) => socket.write(`PROXY TCP4 ${address} 127.0.0.1 1 2\r\n`, resolve));
    const tls = connectTls({ socket, rejectUnauthorized: false });
    await once(tls, "secureConnect");
    return openSession(t, undefined, { stream: new SocketStream(tls) });
  }
  await Promise.all([from("192.0.2.1"), from("192.0.2.2"), openSession(t, relay.ws)]);
  await assert.rejects(from("192.0.2.1"));
  await assert.rejects(openSession(t, relay.address), { code: "offline" });
});

test("metrics count what happens, and the log names no address or RV unless asked to", async (t) => {
  const logfile = join(tempDir(), "log");
  const relay = await testRelay(t, { metrics: 0, logfile, loglevel: "debug", maxsubscriptions: 1 });
  const [session, rv] = [await openSession(t, relay.address), newRv()];
  await session.push(rv, Buffer.from("hello"));
  await session.subscribe({ add: [rv] });
  await assert.rejects(session.subscribe({ add: [newRv()] }), { code: "refused" });
  const stranger = connectTcp(parseAddress(relay.address)).on("error", () => {});
  await once(stranger.end("GET / HTTP/1.1\r\n\r\n").resume(), "close");

  const lines = (await get(relay, "/metrics"))[1].split("\n");
  for (const line of [
    "waypost_pushes_total 1",
    "waypost_stored_bytes 5",
    "waypost_subscriptions 1",
    "waypost_handshake_errors_total 1",
    'waypost_limit{limit="maxsubscriptions"} 1',
    'waypost_limited_total{limit="maxsubscriptions"} 1',
  ])
    assert.ok(lines.includes(line), line);
  for (const path of ["/healthz", "/readyz"]) assert.deepEqual(await get(relay, path), [200, "ok\n"]);

  // The delivery that it never acks keeps the relay draining.
  await session.take();
  const stopped = relay.stop();
  const last = await get(relay, "/readyz").catch(() => [503, "stopping\n"]);
  assert.deepEqual(last, [503, "stopping\n"]);
  await stopped;
  const entries = () => readFileSync(logfile, "utf8").trim().split("\n").map(JSON.parse);
  assert.deepEqual(
    entries().map(({ msg }) => msg),
    ["listening", "dropped a connection", "stopped"],
  );
  assert.doesNotMatch(JSON.stringify(entries().slice(1)), /127\.0|[0-9a-f]{64}/);

  await relay.start({ logaddresses: true });
  await openSession(t, relay.address);
  await eventually(() => entries().at(-1).address === "127.0.0.1");
});

test("a brserver's folder gives its identity, its certificate and, once, its blobs and payments", async (t) => {
  const [root, identity, { cert, key }] = [tempDir(), createIdentity("brserver", randomBytes), createCertificate()];
  const [fresh, large, expired, paid, spent] = Array.from({ length: 5 }, newRv);
  const hourAgo = Math.floor(Date.now() / 1000) - 3600;
  mkdirSync(join(root, "rm/redeemedPayments"), { recursive: true });
  mkdirSync(join(root, "paidrvs"));
  for (const [name, content, time = hourAgo] of [
    ["brserver.conf", `routedmessages = ${root}/rm\n[policy]\nexpirationdays = 2\n`],
    ["brserver.id", encode(fullIdentity, identity)],
    ["brserver.crt", cert],
    ["brserver.key", key],
    [`rm/${fresh}`, "fresh"],
    [`rm/${large}`, Buffer.alloc(200_000)],
    [`rm/${expired}`, "expired", hourAgo - 2 * 86_400],
    [`rm/redeemedPayments/${spent}`, '"2030-01-01T00:00:00Z"'],
    [`paidrvs/${paid}`, ""],
  ]) {
    writeFileSync(join(root, name), content);
    utimesSync(join(root, name), time, time);
  }

  const relay = await testRelay(t, { root });
  const session = await openSession(t, relay.address);
  assert.deepEqual([session.identity, await certificateOf(relay)], [identity.publicIdentity, cert]);
  const deliveries = await fetchBlobs(session, [fresh, large, expired]);
  assert.deepEqual(deliveries.map(({ blob, time }) => [blob.length, time]).sort(), [
    [200_000, hourAgo],
    [5, hourAgo],
  ]);
  for (const { ack } of deliveries) ack();
  await session.close();
  await relay.restart();
  await relay.stop();

  const store = await openSqliteStore(root);
  t.after(() => store.close());
  assert.deepEqual([(await store.totals()).blobs, await store.unpaid([paid])], [0, []]);
  assert.equal(await store.markPaid([], { hash: spent, purpose: "0".repeat(64), time: 0 }), false);
});
