// A pretend Lightning network: nodes that serve dcrlnd's gRPC calls over TLS on loopback, and pay one another.
// test/lightning/contract.test.js holds it to the behaviour of real ones.
import "reflect-metadata";
import { exec } from "node:child_process";
import { KeyObject, randomBytes } from "node:crypto";
import { once, setMaxListeners } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";
import { systemClock } from "#dist/src/common/clock.js";
import { loadService } from "#dist/src/lightning/dcrlnd/api.js";
import { tempDir } from "./basics.js";
import { PretendNode, refusal } from "./lightning-node.js";

const INVOICE_MACAROON_CALLS = [
  "addInvoice",
  "lookupInvoice",
  "cancelInvoice",
  "watchInvoice",
  "nextAddress",
  "walletBalance",
  "listUnspent",
];
const FAULTS = [undefined, "locked", "down", "no-funds", "no-route"];

async function makeCertificate() {
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const keys = await crypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: "O=pretend dcrlnd",
    keys,
    signingAlgorithm: algorithm,
    notBefore: new Date(0),
    notAfter: new Date("2099-01-01"),
    extensions: [new SubjectAlternativeNameExtension([{ type: "dns", value: "localhost" }])],
  });
  return {
    cert_chain: Buffer.from(`${certificate.toString("pem")}\n`),
    private_key: Buffer.from(KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" })),
  };
}

/** The serialiser takes 64-bit numbers as text, and must not be led into a record's references. */
function onWire(value) {
  if (typeof value === "bigint") return String(value);
  if (Array.isArray(value)) return value.map(onWire);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, onWire(item)]));
}

class ServedNode extends PretendNode {
  /** The name of every call received, in order. */
  calls = [];
  #shutDown;
  #tls;
  #admin = Buffer.concat([Buffer.of(2), randomBytes(40)]);
  #invoiceOnly = Buffer.concat([Buffer.of(2), randomBytes(40)]);

  async start() {
    const folder = tempDir();
    const save = (name, bytes) => {
      writeFileSync(join(folder, name), bytes);
      return join(folder, name);
    };
    this.#tls = await makeCertificate();
    this.cert = save("tls.cert", this.#tls.cert_chain);
    this.macaroon = save("admin.macaroon", this.#admin);
    this.invoiceMacaroon = save("invoice.macaroon", this.#invoiceOnly);
    await this.#listen();
    return this;
  }

  /** One of `FAULTS`; nothing mends the node. `down` closes its port, and `locked` drops its connections. */
  async setFault(fault) {
    if (!FAULTS.includes(fault)) throw new Error(`no such fault: ${fault}`);
    this.fault = fault;
    if (fault === "down" || fault === "locked") {
      this.#shutDown?.();
      this.#shutDown = undefined;
    }
    if (fault !== "down" && !this.#shutDown) await this.#listen();
  }

  async #listen() {
    const service = await loadService();
    const server = new Server();
    const serve = (name) => [name, (call, reply) => this.#serve(name, call, reply)];
    server.addService(service, Object.fromEntries(Object.keys(service).map(serve)));
    // Naming any authority spares reading the system's, which takes longer than most tests.
    const credentials = ServerCredentials.createSsl(this.#tls.cert_chain, [this.#tls]);
    // The port is ours, since gRPC's shutdown overlooks a connection that is still shaking hands, and the tests would never end.
    const injector = server.createConnectionInjector(credentials);
    const sockets = [];
    const listener = createServer({ noDelay: true }, (socket) => {
      sockets.push(socket.on("error", () => {}));
      injector.injectConnection(socket);
    });
    await once(listener.listen(Number(this.host?.split(":")[1] ?? 0), "127.0.0.1"), "listening");
    this.host = `127.0.0.1:${listener.address().port}`;
    this.#shutDown = () => {
      listener.close();
      server.forceShutdown();
      for (const socket of sockets) socket.destroy();
    };
  }

  #admit(name, macaroon) {
    if (this.fault === "locked") throw refusal("wallet locked, unlock it to enable full RPC access");
    if (macaroon === this.#admin.toString("hex")) return;
    if (macaroon !== this.#invoiceOnly.toString("hex")) {
      throw refusal("verification failed: signature mismatch after caveat verification");
    }
    if (!INVOICE_MACAROON_CALLS.includes(name)) throw refusal("permission denied");
  }

  /** `reply` is missing for a stream. */
  async #serve(name, call, reply) {
    this.calls.push(name);
    const gone = new AbortController();
    call.on("cancelled", () => gone.abort());
    const write = (message) => call.write(onWire(message));
    try {
      this.#admit(name, call.metadata.get("macaroon")[0]);
      const last = await this.handlers[name](call.request, { write, signal: gone.signal });
      if (reply) return reply(null, onWire(last));
      write(last);
      call.end();
    } catch (error) {
      if (reply) reply(error);
      else call.emit("error", error);
    }
  }
}

/**
 * Gives `{nodes, mine, stop}`. A node is settings for `openDcrlnd` (`host`, `cert`, `macaroon`), and also has
 * `invoiceMacaroon`, `pubkey`, `setFault`, `calls` and the public members of `PretendNode`. Any node can pay any other.
 */
export async function startLightning({ nodes: count = 2, clock = systemClock } = {}) {
  const stopped = new AbortController();
  setMaxListeners(0, stopped.signal);
  const network = { clock, signal: stopped.signal, height: 40, invoices: new Map(), addresses: new Map(), outputs: [] };
  const nodes = await Promise.all(Array.from({ length: count }, () => new ServedNode(network).start()));
  return {
    nodes,
    mine(blocks = 1) {
      network.height += blocks;
      for (const node of nodes) Object.assign(node, { onChain: node.onChain + node.unconfirmed, unconfirmed: 0n });
    },
    async stop() {
      stopped.abort();
      await Promise.all(nodes.map((node) => node.setFault("down")));
    },
  };
}

const { WAYPOST_LN_PAYER, WAYPOST_LN_PAYEE, WAYPOST_LN_MINE } = process.env;

/** The real payer and payee that the environment names, if it does, as `startLightning` would give them. */
export const realLightning = WAYPOST_LN_PAYER && {
  nodes: [WAYPOST_LN_PAYER, WAYPOST_LN_PAYEE].map((value) => {
    const [host, cert, macaroon] = value.split(",");
    return { host, cert, macaroon, invoiceMacaroon: join(dirname(macaroon), "invoice.macaroon") };
  }),
  mine: WAYPOST_LN_MINE && (() => promisify(exec)(WAYPOST_LN_MINE)),
  stop() {},
};
