import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { once } from "node:events";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";
import { systemClock } from "#dist/src/common/clock.js";
import { listen } from "#dist/src/transport/listen.js";

/** Self-signed, for the name `localhost`. */
export async function newCertificate(name) {
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const extensions = [new SubjectAlternativeNameExtension([{ type: "dns", value: "localhost" }])];
  const options = { name: `CN=${name}`, signingAlgorithm: algorithm, keys, extensions };
  const cert = (await X509CertificateGenerator.createSelfSigned(options, webcrypto)).toString("pem");
  return { cert, key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }) };
}

export const certificate = await newCertificate("first");

/** A listener that echoes, and keeps count: `peers` admitted, `streams` opened, how many `closed`, and `failures`. */
export async function echoListener(t, { verdict = () => ({}), ...options } = {}) {
  const seen = { peers: [], streams: [], closed: 0, failures: [] };
  function open(stream) {
    seen.streams.push(stream);
    stream.read({ data: (chunk) => stream.write(chunk), close() {} });
  }
  const listener = await listen({
    host: "127.0.0.1",
    port: 0,
    clock: systemClock,
    certificate,
    admit(peer) {
      seen.peers.push(peer);
      const admission = verdict(peer);
      return admission && { open, closed: () => seen.closed++, ...admission };
    },
    onFailure: (step, reason) => seen.failures.push(`${step}: ${reason}`),
    ...options,
  });
  t.after(() => {
    listener.close();
    for (const stream of seen.streams) stream.destroy();
  });
  return Object.assign(seen, listener);
}

/** Reads a stream: `bytes()` so far, and `closed`. */
export function gather(stream) {
  const chunks = [];
  const closed = new Promise((close) => stream.read({ data: (chunk) => chunks.push(chunk), close }));
  return { closed, bytes: () => Buffer.concat(chunks) };
}

/** Starts a server on a free port for the length of the test, and gives the port. */
export async function serve(t, server) {
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Headers as HAProxy 2.6 sent them with `send-proxy-v2 proxy-v2-options crc32c`. */
export const haproxy = {
  check: "0d0a0d0a000d0a515549540a20000007030004a9b87e8f",
  ipv4: "0d0a0d0a000d0a515549540a211100137f0000097f0000019c402328030004f8bdd064",
  ipv6: "0d0a0d0a000d0a515549540a2121002b00000000000000000000000000000001000000000000000000000000000000019c412328030004f5c18aaa",
};
