import { SECOND } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import type { PublicIdentity } from "../../protocol/identity.js";
import { formatAddress, hostPort, parseAddress, type RelayAddress } from "../../protocol/session/address.js";
import { defaultProperties, fromWelcome, type ServerProperties, toWelcome } from "../../protocol/session/properties.js";
import { RelaySession } from "../../protocol/session/relay-session.js";
import type { ByteStream } from "../../protocol/session/stream.js";
import { parseProxy } from "../../transport/socks.js";
import type { Core, Environment } from "../core.js";
import { Hook } from "../hook.js";
import { freePostage, type Postage } from "./postage.js";

export type Dial = (address: RelayAddress, options: { proxy?: string; signal: AbortSignal }) => Promise<ByteStream>;

const FIRST_RETRY = 100;
const LONGEST_RETRY = 30 * SECOND;
/** A connection that lasts this long resets the back-off. */
const STEADY = 10 * SECOND;

/** Throws `untrusted-relay` unless the relay is the one that the address pins. */
export function checkPin(address: RelayAddress, { identity }: PublicIdentity): void {
  if (identity === address.fingerprint) return;
  throw new WaypostError(
    "untrusted-relay",
    `REFUSED: the relay at ${hostPort(address)} has changed its key, or someone is posing as it (fingerprint ${identity}, ` +
      `expected ${address.fingerprint}); if its operator confirms the change, run: waypost config set relay NEW-ADDRESS`,
  );
}

/** The connection to the pinned relay. Once started it reconnects for ever, with back-off. */
export class Link {
  readonly onConnect = new Hook<[session: RelaySession]>();
  readonly onDisconnect = new Hook();
  /** How the relay is paid. The payments feature replaces it. */
  postage: Postage = freePostage;
  session: RelaySession | undefined;
  /** As last announced, so that messages can be sized while offline. */
  properties: ServerProperties;
  /** Why the last attempt to connect failed, until one succeeds or `retryNow` is called. */
  problem: WaypostError | undefined;
  /** The relay's clock less ours, in milliseconds. */
  skew = 0;
  readonly address: () => RelayAddress;
  readonly proxy: () => string | undefined;
  #running: Promise<void> | undefined;
  #wake = () => {};

  constructor(
    private readonly core: Core,
    private readonly environment: Environment,
  ) {
    const welcome = core.values.get<Parameters<typeof fromWelcome>[0]>("welcome");
    this.properties = welcome ? fromWelcome(welcome) : defaultProperties;
    const changed = () => {
      void this.session?.close();
      this.retryNow();
    };
    this.address = core.settings.define({
      key: "relay",
      about: "the relay's address, with its fingerprint",
      default: "",
      parse(text) {
        const address = parseAddress(text);
        if (address.fingerprint) return address;
        throw new WaypostError(
          "usage",
          "give the address with its fingerprint, as the relay prints it: waypost://HOST:PORT/FINGERPRINT",
        );
      },
      display: (text) => formatAddress({ ...parseAddress(text), ...(parseAddress(text).token && { token: "TOKEN" }) }),
      changed,
    });
    const proxy = core.settings.define({
      key: "proxy",
      about: "socks5://HOST:PORT through which to reach the relay; empty for none",
      default: "",
      parse: (text) => (text && parseProxy(text) ? text : undefined),
      display: (text) => text.replace(/\/\/.*@/, "//…@"),
      changed,
    });
    this.proxy = () => environment.proxy ?? proxy();
  }

  /** Without any token. */
  get publicAddress(): string {
    return formatAddress({ ...this.address(), token: undefined });
  }

  get paid(): boolean {
    return this.properties.payscheme !== "free";
  }

  start(): void {
    this.#running ??= this.#run();
  }

  /** Cuts a back-off short, since a user is waiting for a fresh answer. */
  retryNow(): void {
    this.problem = undefined;
    this.#wake();
  }

  /** The core's `closing` has aborted. */
  async close(): Promise<void> {
    this.#wake();
    await this.session?.close();
    await this.#running;
  }

  async #run(): Promise<void> {
    const { clock, random, closing, changes } = this.core;
    for (let delay = FIRST_RETRY; !closing.aborted; delay = Math.min(2 * delay, LONGEST_RETRY)) {
      const started = clock.now();
      try {
        await this.#serve(await this.#connect());
        if (clock.now() - started > STEADY) delay = FIRST_RETRY;
      } catch (error) {
        this.problem = error instanceof WaypostError ? error : new WaypostError("offline", messageOf(error));
        if (!closing.aborted && this.problem.code === "untrusted-relay")
          this.#tellOnce("refusal", this.problem.message);
      }
      changes.notify();
      if (closing.aborted) return;
      // Jitter keeps a restarted relay's clients from coming back all at once.
      await new Promise<void>((resolve) => {
        const cancel = clock.after(delay * (0.5 + (random(1)[0] ?? 0) / 512), resolve);
        this.#wake = () => {
          cancel();
          resolve();
        };
      });
    }
  }

  async #connect(): Promise<RelaySession> {
    const { clock, random, closing: signal } = this.core;
    const address = this.address();
    const stream = await this.environment.dial(address, { proxy: this.proxy(), signal });
    return RelaySession.open(stream, {
      trust: (identity) => checkPin(address, identity),
      token: address.token,
      onDelivery: (delivery) => this.core.inbox.take(delivery),
      clock,
      random,
      signal,
    });
  }

  async #serve(session: RelaySession): Promise<void> {
    const { clock, values, notices, closing } = this.core;
    try {
      if (closing.aborted) return;
      this.session = session;
      this.problem = undefined;
      this.properties = session.properties;
      this.skew = session.properties.servertime * SECOND - clock.now();
      const welcome = toWelcome({ ...session.properties, servertime: 0 });
      if (JSON.stringify(welcome) !== JSON.stringify(values.get("welcome"))) values.set("welcome", welcome);
      const notice = session.properties.waypostnotice;
      if (notice) this.#tellOnce("notice", `the relay's operator says: ${notice}`);
      this.onConnect.run(session);
      notices.post("link", { connected: true });
      const reason = await session.closed;
      // A connection that merely ended is no problem until the next one fails.
      if (reason.code !== "offline" && reason.code !== "closed") throw reason;
    } finally {
      this.session = undefined;
      this.onDisconnect.run();
      notices.post("link", { connected: false });
      await session.close();
    }
  }

  #tellOnce(topic: string, text: string): void {
    const { db, values, events } = this.core;
    try {
      if (values.get(`told:${topic}`) === text) return;
      db.transaction(() => {
        values.set(`told:${topic}`, text);
        events.warn(text);
      });
    } catch (error) {
      this.core.trouble = messageOf(error);
    }
  }
}
