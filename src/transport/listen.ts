// A connection passes these steps in turn: PROXY header, admission, TLS handshake, WebSocket upgrade.
import { constants } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { createServer as createTlsServer, type SecureContextOptions, type Server as TlsServer } from "node:tls";
import { type Clock, SECOND } from "../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { hostPort } from "../protocol/session/address.js";
import type { ByteStream } from "../protocol/session/stream.js";
import { type Endpoint, endpoint, parseProxyHeader } from "./proxy-header.js";
import type { Ranges } from "./ranges.js";
import { SocketStream, WsStream, webSocketOptions } from "./streams.js";

const HANDSHAKE_TIMEOUT = 20 * SECOND;
const PROXY_HEADER_TIMEOUT = 5 * SECOND;
/** Connections that the kernel may hold for us: after a restart every client comes back at once. */
const BACKLOG = 4096;
/**
 * TLS keeps an input buffer of 64 KiB, unless its first bytes are handed to it: then it keeps 17 KiB, and large frames
 * take more reads. A connection gets the small one if it comes while more than this many are open.
 */
const ROOMY_CONNECTIONS = 64;

/** Both in PEM. */
export interface Certificate {
  cert: string | Buffer;
  key: string | Buffer;
}

/** What becomes of one connection that was let in. */
export interface Admission {
  /** Leaves the connection unread for this long before its handshake. */
  delayMs?: number;
  /** The handshakes are done. */
  open(stream: ByteStream): void;
  /** Called exactly once when the connection has gone, opened or not. */
  closed?(): void;
}

export interface ListenOptions {
  host: string;
  port: number;
  /** TLS, unless left out. */
  certificate?: Certificate;
  webSocket?: boolean;
  /** Only a `trusted` peer may send a PROXY header. If one is `required`, every connection without is closed. */
  proxy?: { trusted: Ranges; required: boolean; timeoutMs?: number };
  /** For TLS and the upgrade together. */
  handshakeTimeoutMs?: number;
  clock: Clock;
  /** Called before any costly work, with the address from the PROXY header if there is one. Undefined refuses. */
  admit(peer: Endpoint): Admission | undefined;
  /** A connection was dropped before it opened. `reason` holds no address. */
  onFailure?(step: "accept" | "proxy" | "handshake", reason: string): void;
}

export interface Listener {
  readonly host: string;
  readonly port: number;
  /** For connections from now on. Throws `usage`, keeping the old one, if the pair is no good. */
  setCertificate(certificate: Certificate): void;
  /** Stops listening and drops the connections that have not opened. Open streams are their owner's to close. */
  close(): void;
}

/** A connection on its way to being opened. */
interface Arrival {
  socket: Socket;
  admission?: Admission;
  cancelTimer?: () => void;
}

/** Tells the connections of one listener apart, and is the same for a TLS socket as for the one under it. */
const keyOf = (socket: Socket) => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

const ignore = () => {};

function withCertificate<T>({ cert, key }: Certificate, use: (options: SecureContextOptions) => T): T {
  try {
    // Left to itself a client may pick a curve that costs several times the rest of a session.
    // Tickets would link a client's connections to each other.
    const secureOptions = constants.SSL_OP_NO_TICKET;
    return use({ cert, key, ca: [], minVersion: "TLSv1.2", ecdhCurve: "X25519:P-256", secureOptions });
  } catch (error) {
    const why = (error as { reason?: string }).reason ?? messageOf(error);
    throw new WaypostError("usage", `the TLS certificate and key cannot be used (${why}); give a matching pair in PEM`);
  }
}

/** Returns a function that takes a socket through the HTTP upgrade. */
async function upgrader(open: (socket: Socket, stream: ByteStream) => void): Promise<(socket: Socket) => void> {
  const [http, { WebSocketServer }] = await Promise.all([import("node:http"), import("ws")]);
  const webSockets = new WebSocketServer({ ...webSocketOptions, noServer: true, clientTracking: false });
  const server = http.createServer((_request, response) => {
    response.writeHead(426, { connection: "close", upgrade: "websocket", "content-type": "text/plain" });
    response.end("This is a Waypost relay. Connect with WebSocket.\n");
  });
  // Any origin may connect: a session has no cookie or other ambient authority for a foreign page to borrow.
  server.on("upgrade", (request, socket, head) =>
    webSockets.handleUpgrade(request, socket, head, (ws) => open(socket as Socket, new WsStream(ws))),
  );
  return (socket) => {
    server.emit("connection", socket);
    socket.resume();
  };
}

class Acceptor {
  readonly #arrivals = new Map<string, Arrival>();
  #connections = 0;
  #tls: TlsServer | undefined;
  #upgrade: ((socket: Socket) => void) | undefined;

  constructor(private readonly options: ListenOptions) {}

  async prepare(): Promise<void> {
    const { certificate, webSocket } = this.options;
    if (webSocket) this.#upgrade = await upgrader((socket, stream) => this.#open(socket, stream));
    if (!certificate) return;
    this.#tls = withCertificate(certificate, (options) => createTlsServer(options));
    this.#tls.on("secureConnection", (socket) => {
      socket.disableRenegotiation();
      this.#secured(socket);
    });
    this.#tls.on("tlsClientError", (error, socket) => {
      // A peer that merely hangs up is a health check, or has timed out and is reported already.
      if (codeOf(error) !== "ECONNRESET") this.options.onFailure?.("handshake", codeOf(error) || "TLS failed");
      socket.destroy();
    });
  }

  setCertificate(certificate: Certificate): void {
    withCertificate(certificate, (options) => this.#tls?.setSecureContext(options));
  }

  dropArrivals(): void {
    for (const { socket } of this.#arrivals.values()) socket.destroy();
  }

  accept(socket: Socket): void {
    socket.on("error", ignore);
    if (!socket.remoteAddress) return void socket.destroy();
    const key = keyOf(socket);
    const arrival: Arrival = { socket };
    this.#arrivals.set(key, arrival);
    this.#connections++;
    socket.on("close", () => {
      this.#connections--;
      if (this.#arrivals.get(key) === arrival) this.#arrivals.delete(key);
      arrival.cancelTimer?.();
      arrival.admission?.closed?.();
    });

    const peer = endpoint(socket.remoteAddress.replace(/%.*/, ""), socket.remotePort ?? 0);
    const { proxy } = this.options;
    if (proxy?.trusted(peer.address)) this.#readHeader(arrival, peer, proxy);
    else if (proxy?.required) this.#drop(arrival, "proxy", "the peer is not a trusted proxy");
    else this.#admit(arrival, peer);
  }

  #drop({ socket }: Arrival, step: "proxy" | "handshake", reason: string): void {
    socket.destroy();
    this.options.onFailure?.(step, reason);
  }

  /** A connection has one timer, so no step's time-out outlives the step. */
  #after(arrival: Arrival, ms: number, task: () => void): void {
    arrival.cancelTimer?.();
    arrival.cancelTimer = this.options.clock.after(ms, task);
  }

  #readHeader(arrival: Arrival, peer: Endpoint, proxy: NonNullable<ListenOptions["proxy"]>): void {
    const { socket } = arrival;
    let bytes = Buffer.alloc(0);
    const onData = (chunk: Buffer) => {
      bytes = Buffer.concat([bytes, chunk]);
      let header: ReturnType<typeof parseProxyHeader>;
      try {
        header = parseProxyHeader(bytes);
      } catch (error) {
        return this.#drop(arrival, "proxy", messageOf(error));
      }
      if (header === "incomplete") return;
      if (header === "absent" && proxy.required) return this.#drop(arrival, "proxy", "the PROXY header is missing");
      const { length, source = peer } = header === "absent" ? { length: 0 } : header;
      socket.off("data", onData).pause();
      if (length < bytes.length) socket.unshift(bytes.subarray(length));
      this.#admit(arrival, source);
    };
    socket.on("data", onData).resume();
    this.#after(arrival, proxy.timeoutMs ?? PROXY_HEADER_TIMEOUT, () =>
      this.#drop(arrival, "proxy", "the PROXY header did not come in time"),
    );
  }

  #admit(arrival: Arrival, peer: Endpoint): void {
    arrival.admission = this.options.admit(peer);
    if (!arrival.admission) arrival.socket.destroy();
    else if (arrival.admission.delayMs)
      this.#after(arrival, arrival.admission.delayMs, () => this.#shakeHands(arrival));
    else this.#shakeHands(arrival);
  }

  #shakeHands(arrival: Arrival): void {
    if (arrival.socket.destroyed) return;
    this.#after(arrival, this.options.handshakeTimeoutMs ?? HANDSHAKE_TIMEOUT, () =>
      this.#drop(arrival, "handshake", "the handshake timed out"),
    );
    const { socket } = arrival;
    const tls = this.#tls;
    if (!tls) this.#secured(socket);
    else if (this.#connections <= ROOMY_CONNECTIONS) tls.emit("connection", socket);
    else socket.once("readable", () => (socket.readableLength ? tls.emit("connection", socket) : socket.destroy()));
  }

  #secured(socket: Socket): void {
    if (this.#upgrade) this.#upgrade(socket);
    else this.#open(socket, new SocketStream(socket));
  }

  #open(socket: Socket, stream: ByteStream): void {
    const key = keyOf(socket);
    const arrival = this.#arrivals.get(key);
    if (!arrival || arrival.socket.destroyed) return void stream.destroy();
    this.#arrivals.delete(key);
    arrival.cancelTimer?.();
    arrival.cancelTimer = undefined;
    arrival.admission?.open(stream);
  }
}

const LISTEN_ADVICE: Record<string, string> = {
  EADDRINUSE: "it is in use; stop what listens there, or choose another port",
  EACCES: "permission is denied; choose a port above 1023",
  EADDRNOTAVAIL: "this machine has no such address; 0.0.0.0 stands for all that it has",
  ENOTFOUND: "the name is unknown; give an IP address",
};

/** Throws `usage` if the address or the certificate cannot be used. */
export async function listen(options: ListenOptions): Promise<Listener> {
  const acceptor = new Acceptor(options);
  await acceptor.prepare();
  const server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) => acceptor.accept(socket));
  try {
    await once(server.listen({ host: options.host, port: options.port, backlog: BACKLOG }), "listening");
  } catch (error) {
    const why = LISTEN_ADVICE[codeOf(error)] ?? messageOf(error);
    throw new WaypostError("usage", `cannot listen on ${hostPort(options)}: ${why}`, { cause: error });
  }
  server.on("error", (error) => options.onFailure?.("accept", codeOf(error)));
  const { address: host, port } = server.address() as AddressInfo;
  return {
    host,
    port,
    setCertificate: (certificate) => acceptor.setCertificate(certificate),
    close() {
      server.close();
      acceptor.dropArrivals();
    },
  };
}
