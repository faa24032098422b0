// Joins the core to the world: files, the store, the Lightning node, ports and the system's clock.
import { mkdirSync } from "node:fs";
import { hostname } from "node:os";
import { DAY, systemClock } from "../common/clock.js";
import { messageOf, WaypostError } from "../common/errors.js";
import { discard } from "../crypto/primitives.js";
import type { Payee } from "../lightning/wallet.js";
import { importBrserver } from "./brserver/import.js";
import { RelayCore } from "./core/relay.js";
import { loadKeys } from "./keys.js";
import { Listeners } from "./listeners.js";
import { openLog } from "./log.js";
import { readCertificate } from "./operator-certificate.js";
import { Pulse } from "./pulse.js";
import type { Settings } from "./settings.js";
import { openStore, placeOf } from "./store/open.js";

export interface Relay {
  /** What clients are given: `waypost://HOST:PORT/FINGERPRINT`. */
  readonly address: string;
  /** `HOST:PORT` of the first TLS listener. */
  readonly listen: string;
  /** The address for WebSocket clients, `ws://HOST:PORT/FINGERPRINT`, if there is such a listener. */
  readonly ws?: string;
  readonly wss?: string;
  /** `HOST:PORT` of the listener for /metrics, /healthz and /readyz, if there is one. */
  readonly metrics?: string;
  /** Reads `tlscert` and `tlskey` again and reopens `logfile`. A bad certificate is logged, and the old one stays. */
  reload(): void;
  /** Answers the requests under way, closes every connection, and then the store. */
  close(): Promise<void>;
}

export function makeRoot(root: string): void {
  try {
    mkdirSync(root, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new WaypostError("usage", `cannot make the relay's folder (${messageOf(error)}); give another with --root`);
  }
}

async function openPayee({ lnrpchost: host, lntlscert: cert, lnmacaroonpath: macaroon }: Settings): Promise<Payee> {
  const { openDcrlnd } = await import("../lightning/dcrlnd.js");
  return openDcrlnd({ host, cert, macaroon });
}

export async function serve(given: Settings): Promise<Relay> {
  // Undone last first, whether the start fails or the relay stops.
  const undo: (() => unknown)[] = [];
  const unwind = async () => {
    for (const step of undo.splice(0).reverse()) await step();
  };
  try {
    makeRoot(given.root);
    const { log, reopen, close: closeLog } = await openLog(given);
    undo.push(closeLog);

    const payee = given.payscheme === "dcrln" ? await openPayee(given) : undefined;
    undo.push(() => payee?.close());
    const settings = { ...given, serverlnnode: given.serverlnnode || ((await payee?.nodeKey()) ?? "") };

    const store = await openStore(placeOf(settings));
    undo.push(() => store.close());
    const keys = await loadKeys(settings.root, store);
    const certificate = () => (settings.tlscert ? readCertificate(settings) : keys);
    await importBrserver(settings, store, systemClock.now() - settings.expirationdays * DAY, log);

    const core = new RelayCore({
      store,
      identity: keys.identity,
      settings,
      clock: systemClock,
      payee,
      log,
      free: discard,
    });
    let pulse: Pulse | undefined;
    let monitor: { address: string; close(): void } | undefined;
    let stopping: Promise<void> | undefined;
    const listeners = new Listeners(core);
    undo.push(async () => {
      listeners.close();
      await core.stop();
      await pulse?.stop();
      monitor?.close();
      if (stopping) log.info({}, "stopped");
    });
    await core.refresh();
    await listeners.start(certificate());
    const addresses = listeners.addresses(keys.identity.publicIdentity.identity);
    pulse = new Pulse(core, `${hostname()} ${addresses.listen}`, addresses.address);
    await pulse.beat();

    if (settings.metrics[0]) {
      const trouble = () => (stopping ? "stopping" : pulse?.storeIsUp ? undefined : "the store is down");
      monitor = await (await import("./monitor.js")).startMonitor(settings.metrics[0], core, trouble);
    }
    log.info({ listen: addresses.listen, payscheme: settings.payscheme, metrics: monitor?.address }, "listening");
    return {
      ...addresses,
      metrics: monitor?.address,
      reload() {
        reopen();
        try {
          listeners.setCertificate(certificate());
          log.info({}, "reloaded");
        } catch (error) {
          log.error({ reason: messageOf(error) }, "kept the old certificate");
        }
      },
      close() {
        stopping ??= unwind();
        return stopping;
      },
    };
  } catch (error) {
    await unwind();
    throw error;
  }
}
