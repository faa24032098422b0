// One gRPC connection to dcrlnd, made when a call needs it and made again after it fails.

import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import type { Client, Metadata, StatusObject } from "@grpc/grpc-js";
import { MINUTE, SECOND } from "../../common/clock.js";
import type { Signal } from "../../common/signal.js";
import { WalletError } from "../wallet.js";
import { type CallName, loadService, type Reply, type Request } from "./api.js";
import { type DcrlndSettings, parseHost, readCertificate, readMacaroon } from "./credentials.js";
import { down, faultOf, isUnknownHash, isUnreachable, type Status } from "./faults.js";

/** For a call that has no reason to wait. */
const CALL_TIMEOUT = 30 * SECOND;
/** Notices a dead connection under a long wait. A Go server hangs up on pings more often than every five minutes. */
const KEEPALIVE = 6 * MINUTE;

interface Connection {
  client: Client;
  metadata: Metadata;
}

interface CallOptions<N extends CallName> {
  signal?: Signal;
  /** Makes the call wait, with no time limit, for the first reply that passes. */
  until?: (reply: Reply<N>) => boolean;
}

/** The node's refusal of an invoice or payment hash that it has never seen. */
class UnknownHash extends WalletError {}

/** Turns that refusal into `undefined`. */
export function ifKnown<T>(call: Promise<T>): Promise<T | undefined> {
  return call.catch((error) => (error instanceof UnknownHash ? undefined : Promise.reject(error)));
}

async function connect(settings: DcrlndSettings): Promise<Connection> {
  const { name, address } = parseHost(settings.host);
  const certificate = await readCertificate(settings.cert);
  const macaroon = await readMacaroon(settings.macaroon);
  const grpc = await import("@grpc/grpc-js");
  const credentials = grpc.credentials.createSsl(Buffer.from(certificate.toString()), null, null, {
    // The node's own certificate proves more than a name does, and seldom lists the name that it is reached by.
    checkServerIdentity: (_, peer) => (peer.raw.equals(certificate.raw) ? undefined : checkServerIdentity(name, peer)),
  });
  const client = new grpc.Client(`dns:${address}`, credentials, {
    ...(isIP(name) ? { "grpc.ssl_target_name_override": "localhost" } : {}), // TLS cannot name an IP address
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.enable_channelz": 0,
    "grpc.service_config_disable_resolution": 1,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.keepalive_time_ms": KEEPALIVE,
  });
  const metadata = new grpc.Metadata();
  metadata.set("macaroon", macaroon);
  return { client, metadata };
}

export class Link {
  readonly #host: string;
  readonly #pending = new Set<(error: unknown) => void>();
  #connection: Promise<Connection> | undefined;
  #closed = false;

  constructor(private readonly settings: DcrlndSettings) {
    this.#host = parseHost(settings.host).address;
  }

  /** Reads the certificate and the macaroon; the first call dials. */
  prepare(): Promise<Connection> {
    this.#connection ??= connect(this.settings).catch((error) => {
      this.#connection = undefined;
      throw error;
    });
    return this.#connection;
  }

  async call<N extends CallName>(
    name: N,
    request: Request<N>,
    { signal, until }: CallOptions<N> = {},
  ): Promise<Reply<N>> {
    const { path, requestSerialize, responseDeserialize } = (await loadService())[name];
    if (this.#closed) throw down(this.#host);
    const connection = this.prepare();
    const { client, metadata } = await connection;
    if (this.#closed) throw down(this.#host);
    signal?.throwIfAborted();

    // On the wire, a call with one reply is a stream of one.
    const options = until ? {} : { deadline: Date.now() + CALL_TIMEOUT };
    const stream = client.makeServerStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      request,
      metadata.clone(),
      options,
    );
    return new Promise<Reply<N>>((resolve, reject) => {
      const abort = () => stop(signal?.reason);
      const stop = (error: unknown) => {
        reject(error);
        stream.cancel();
      };
      this.#pending.add(stop);
      signal?.addEventListener("abort", abort);
      stream.on("data", (reply: Reply<N>) => (!until || until(reply)) && resolve(reply));
      stream.on("error", (status: StatusObject) => reject(this.#fault(name, status, connection)));
      // A stopping node ends its streams as if all were well.
      stream.on("end", () => reject(down(this.#host)));
      stream.on("status", () => {
        this.#pending.delete(stop);
        signal?.removeEventListener("abort", abort);
      });
    });
  }

  close(): void {
    this.#closed = true;
    for (const stop of this.#pending) stop(down(this.#host));
    this.#drop();
  }

  #fault(name: CallName, status: Status, connection: Promise<Connection>): WalletError {
    const fault = faultOf(status, this.#host, name === "decodeInvoice" ? "invalid" : "failed");
    // Starting afresh skips gRPC's back-off, and picks up a certificate or macaroon that the node has renewed.
    const stale = fault.reason === "settings" || isUnreachable(status);
    if (stale && connection === this.#connection) this.#drop();
    return isUnknownHash(status) ? new UnknownHash(fault.reason, fault.message) : fault;
  }

  #drop(): void {
    this.#connection?.then(
      ({ client }) => client.close(),
      () => {},
    );
    this.#connection = undefined;
  }
}
