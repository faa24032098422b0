import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { type Clock, SECOND, systemClock } from "../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { inertLine } from "../common/text.js";
import { hostPort, type RelayAddress, webSocketUrl } from "../protocol/session/address.js";
import type { ByteStream } from "../protocol/session/stream.js";
import { askSeeder } from "./seeder.js";
import { parseProxy, type SocksProxy, tunnel } from "./socks.js";
import { SocketStream, WsStream, webSocketOptions } from "./streams.js";

export { parseProxy };

/** For all steps together. */
const DIAL_TIMEOUT = 30 * SECOND;

/** The cheapest first. Bison Relay's certificate is on P-521. */
const CURVES = "X25519:P-256:P-384:P-521";

export interface DialOptions {
  /** `socks5://…`. With it, the proxy is the only host that is looked up or connected to. */
  proxy?: string;
  signal?: AbortSignal;
  clock?: Clock;
}

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "nothing listens there; check the address, and that it is running",
  ECONNRESET: "it closed the connection; it may be full, or expect another scheme",
  ENOTFOUND: "the name is unknown; check its spelling",
  EAI_AGAIN: "the name could not be looked up; check the network",
  ENETUNREACH: "there is no route to it; check the network",
  EHOSTUNREACH: "there is no route to it; check the network",
  ERR_SSL_WRONG_VERSION_NUMBER: "it does not speak TLS; if this is a WebSocket port, start the address with ws://",
};

function unreachable(what: string, error: unknown): WaypostError {
  if (error instanceof WaypostError) return error;
  const why = CAUSES[codeOf(error)] ?? inertLine(messageOf(error).trim() || codeOf(error)).slice(0, 200);
  return new WaypostError("offline", `cannot reach ${what}: ${why}`, { cause: error });
}

/** One attempt, with the sockets that it has opened. */
class Attempt {
  readonly #sockets: Socket[] = [];
  #dropped = false;

  constructor(private readonly proxy: SocksProxy | undefined) {}

  /** Destroys the sockets, which fails whichever step is waiting on one. */
  drop(): void {
    this.#dropped = true;
    for (const socket of this.#sockets) socket.destroy(new Error("dropped"));
  }

  async reach(address: RelayAddress): Promise<ByteStream> {
    try {
      if (address.scheme === "seeder") return await this.reach(await this.#lookUp(address));
      const tcp = await this.#tcp(address);
      if (address.scheme === "ws") return await upgrade(tcp, address);
      // The session proves the relay's identity and encrypts to it, so no certificate authority has a say.
      const tls = await this.#tls(tcp, address.host, false);
      return address.scheme === "wss" ? await upgrade(tls, address) : new SocketStream(tls);
    } catch (error) {
      throw unreachable(`the ${address.scheme === "seeder" ? "seeder" : "relay"} at ${hostPort(address)}`, error);
    }
  }

  async #lookUp(seeder: RelayAddress): Promise<RelayAddress> {
    const socket = await this.#tls(await this.#tcp(seeder), seeder.host, true);
    const relay = await askSeeder(socket, seeder);
    socket.destroy();
    return relay;
  }

  async #tcp(to: RelayAddress): Promise<Socket> {
    const { proxy } = this;
    if (!proxy && /\.onion\.?$/i.test(to.host))
      throw new WaypostError("usage", "an .onion address needs Tor; add --proxy socks5://127.0.0.1:9050");
    const { host, port } = proxy ?? to;
    const socket = this.#own(() => connect({ host, port, noDelay: true }));
    await once(socket, "connect").catch((error) => {
      throw proxy ? unreachable(`the proxy at ${hostPort(proxy)}`, error) : error;
    });
    if (proxy) await tunnel(socket, proxy, to);
    return socket;
  }

  async #tls(socket: Socket, host: string, rejectUnauthorized: boolean): Promise<Socket> {
    const servername = isIP(host) ? undefined : host;
    // Loading the usual authorities takes longer than all else in connecting.
    const ca = rejectUnauthorized ? undefined : [];
    const tls = this.#own(() =>
      connectTls({ socket, host, servername, rejectUnauthorized, ca, minVersion: "TLSv1.2", ecdhCurve: CURVES }),
    );
    await once(tls, "secureConnect");
    return tls;
  }

  #own<S extends Socket>(open: () => S): S {
    if (this.#dropped) throw new Error("dropped");
    const socket = open();
    this.#sockets.push(socket.on("error", () => {}));
    return socket;
  }
}

async function upgrade(socket: Socket, address: RelayAddress): Promise<ByteStream> {
  const { WebSocket } = await import("ws");
  const ws = new WebSocket(webSocketUrl(address), { ...webSocketOptions, createConnection: () => socket });
  return new Promise((resolve, reject) => ws.once("error", reject).once("open", () => resolve(new WsStream(ws))));
}

/** Throws `offline`, `timeout`, `aborted`, `refused` (by the proxy) or `usage`. `signal` has no effect afterwards. */
export async function dial(address: RelayAddress, options: DialOptions = {}): Promise<ByteStream> {
  const { proxy, signal, clock = systemClock } = options;
  const attempt = new Attempt(proxy === undefined ? undefined : parseProxy(proxy));
  const aborted = () => new WaypostError("aborted", "connecting to the relay was cancelled");
  if (signal?.aborted) throw aborted();

  let giveUp: (error: WaypostError) => void;
  const givenUp = new Promise<never>((_, reject) => {
    giveUp = reject;
  });
  const abort = () => giveUp(aborted());
  signal?.addEventListener("abort", abort);
  const cancelTimer = clock.after(DIAL_TIMEOUT, () =>
    giveUp(
      new WaypostError("timeout", `${hostPort(address)} did not answer in time; check the address and the network`),
    ),
  );
  try {
    return await Promise.race([attempt.reach(address), givenUp]);
  } catch (error) {
    attempt.drop();
    throw error;
  } finally {
    cancelTimer();
    signal?.removeEventListener("abort", abort);
  }
}
