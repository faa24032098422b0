import { SECOND } from "../common/clock.js";
import type { Id } from "../protocol/json/codec.js";
import { formatAddress, hostPort } from "../protocol/session/address.js";
import { type Admission, type Certificate, type Listener, listen } from "../transport/listen.js";
import { parseRanges } from "../transport/ranges.js";
import type { RelayCore } from "./core/relay.js";
import type { Bind } from "./values.js";

const KINDS = ["listen", "ws", "wss"] as const;
type Kind = (typeof KINDS)[number];

/** A listener on every address is named by one that is sure to reach it. */
export const reachable = ({ host, port }: Bind): Bind => ({
  host: host === "0.0.0.0" || host === "::" ? "127.0.0.1" : host,
  port,
});

/** All the ports on which a relay takes clients. */
export class Listeners {
  readonly #open: { kind: Kind; listener: Listener }[] = [];

  constructor(private readonly core: RelayCore) {}

  async start(certificate: Certificate): Promise<void> {
    const { settings, clock, counts, log } = this.core.context;
    const trusted = parseRanges(settings.proxytrusted);
    for (const kind of KINDS) {
      for (const { host, port, proxy: mode = settings.proxyprotocol } of settings[kind]) {
        const proxy = { trusted, required: mode === "required", timeoutMs: settings.proxytimeout * SECOND };
        const listener = await listen({
          host,
          port,
          certificate: kind === "ws" ? undefined : certificate,
          webSocket: kind !== "listen",
          proxy: settings.proxytrusted && mode !== "off" ? proxy : undefined,
          handshakeTimeoutMs: settings.handshaketimeout * SECOND,
          clock,
          admit: ({ address }) => this.#admit(address),
          onFailure(step, reason) {
            counts[step === "proxy" ? "proxy_errors" : "handshake_errors"]++;
            log[step === "accept" ? "warn" : "debug"]({ step, reason }, "dropped a connection");
          },
        });
        this.#open.push({ kind, listener });
      }
    }
  }

  /** Where the first listener of each kind is, and the addresses that clients are given. */
  addresses(fingerprint: Id): { address: string; listen: string; ws?: string; wss?: string } {
    const [announced] = this.core.context.settings.announce;
    const first = (kind: Kind) => this.#open.find((open) => open.kind === kind)?.listener;
    const tls = first("listen") as Listener;
    const web = (scheme: "ws" | "wss") => {
      const listener = first(scheme);
      const host = announced?.host;
      return listener && formatAddress({ scheme, ...reachable(listener), ...(host && { host }), fingerprint });
    };
    const address = formatAddress({ scheme: "waypost", ...reachable(announced ?? tls), fingerprint });
    return { address, listen: hostPort(tls), ws: web("ws"), wss: web("wss") };
  }

  setCertificate(certificate: Certificate): void {
    for (const { listener } of this.#open) listener.setCertificate(certificate);
  }

  close(): void {
    for (const { listener } of this.#open.splice(0)) listener.close();
  }

  #admit(address: string): Admission | undefined {
    const { gate, context } = this.core;
    const pass = gate.enter(address);
    if (context.settings.logaddresses) context.log.info({ address }, pass ? "connection" : "refused a connection");
    return (
      pass && {
        delayMs: pass.delayMs,
        open: (stream) => this.core.accept(stream, pass),
        closed: () => gate.leave(pass),
      }
    );
  }
}
