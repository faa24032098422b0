// Every setting, once: its default, its kind and its line in `relay config`.
import { WaypostError } from "../common/errors.js";
import { inertLine, nearest } from "../common/text.js";
import { type PropertyName, propertyTable, type ServerProperties } from "../protocol/session/properties.js";
import * as values from "./values.js";
import { binds, count, duration, freeText, type Kind, path, size } from "./values.js";

interface Setting<T> extends Kind<T> {
  default: string;
  about: string;
}

const setting = <T>(fallback: string, kind: Kind<T>, about: string): Setting<T> => ({
  ...kind,
  default: fallback,
  about,
});

function property<N extends PropertyName>(name: N): Setting<ServerProperties[N]> {
  const { default: fallback, expected, parse, about } = propertyTable[name];
  return { default: String(fallback), expected, parse, about };
}

const pingLimit: Kind<number> = {
  expected: "whole seconds, or a time such as 5m",
  parse: (text) => propertyTable.pinglimit.parse(String(duration.parse(text, ""))),
};

/** A session looks its subscriptions up through a Map, which holds 2^24 entries at most. */
const MOST_SUBSCRIPTIONS = 16_000_000;

export const settingGroups = {
  Listening: {
    listen: setting("127.0.0.1:7443", binds(1), "where clients connect with TLS"),
    ws: setting("", binds(0), "where clients connect with WebSocket, without TLS"),
    wss: setting("", binds(0), "where clients connect with WebSocket over TLS"),
    announce: setting("", values.publicPlace, "the HOST:PORT in the relay's address, if not that of listen"),
    tlscert: setting("", path, "a certificate of your own, in PEM; SIGHUP reads it again"),
    tlskey: setting("", path, "its private key, in PEM"),
    proxytrusted: setting("", values.ranges, "the address ranges that may send a PROXY header"),
    proxyprotocol: setting("optional", values.proxyMode, "whether a PROXY header is optional, required or off"),
    proxytimeout: setting("5s", duration, "how long a PROXY header may take"),
    handshaketimeout: setting("20s", duration, "how long TLS may take, and then the opening of the session"),
  },
  Storage: {
    root: setting("", path, "the relay's folder"),
    store: setting("sqlite", values.storeUrl, "sqlite, in the relay's folder, or a postgres:// URL"),
    expirationdays: property("expirationdays"),
    maxmsgsizeversion: property("maxmsgsizeversion"),
    routedmessages: setting("", path, "a brserver's folder of messages, to import"),
    paidrvs: setting("", path, "a brserver's folder of paid RVs, to import"),
    brserverdb: setting("", values.databaseUrl, "the postgres:// URL of a brserver's database, to import"),
  },
  Sessions: {
    waypostprivate: setting("no", values.yesNo, "admit only holders of a token from `waypost relay token`"),
    waypostnotice: property("waypostnotice"),
    clientversions: property("clientversions"),
    tagdepth: property("tagdepth"),
    pinglimit: { ...property("pinglimit"), ...pingLimit },
  },
  Limits: {
    maxconnections: setting("20000", count(), "connections in all"),
    maxconnectionsperaddress: setting("256", count(), "connections from one address"),
    maxhandshakes: setting("1000", count(), "new connections a second; more wait"),
    maxhandshakesperaddress: setting("20", count(), "new connections a second from one address; more wait"),
    maxbandwidthperaddress: setting("32MiB", size("1KiB"), "bytes a second from one address, and again to it"),
    maxsubscriptions: setting("100000", count(MOST_SUBSCRIPTIONS), "subscriptions of one session"),
    maxsubscriptionstotal: setting("4000000", count(MOST_SUBSCRIPTIONS), "subscriptions of all sessions"),
    maxbuffered: setting("96MiB", size("4MiB"), "bytes held in memory for all connections"),
    maxstorage: setting("10GiB", size("1KiB"), "bytes of blobs in the store"),
  },
  Payments: {
    payscheme: property("payscheme"),
    lnrpchost: setting("", freeText, "the gRPC address of dcrlnd"),
    lntlscert: setting("", path, "dcrlnd's tls.cert"),
    lnmacaroonpath: setting("", path, "dcrlnd's invoice.macaroon"),
    serverlnnode: { ...property("serverlnnode"), about: "dcrlnd's public key; it is asked when this is empty" },
    pushpayrate: property("pushpayrate"),
    pushpayratebytes: property("pushpayratebytes"),
    pushpayrateminmatoms: property("pushpayrateminmatoms"),
    subpayrate: property("subpayrate"),
    pushpaymentlifetime: property("pushpaymentlifetime"),
    maxpushinvoices: property("maxpushinvoices"),
  },
  Operating: {
    metrics: setting("", binds(0, 1), "where /metrics, /healthz and /readyz are served; a bare port is on loopback"),
    loglevel: setting("info", values.oneOf("debug", "info", "warn", "error", "silent"), "the least level logged"),
    logfile: setting("", path, "where the log goes, if not to standard error; SIGHUP opens it again"),
    logaddresses: setting("no", values.yesNo, "log the address of every connection"),
    draintimeout: setting("10s", duration, "how long a stopping relay waits for the requests under way"),
  },
};

type Groups = typeof settingGroups;
type Table = Groups["Listening"] &
  Groups["Storage"] &
  Groups["Sessions"] &
  Groups["Limits"] &
  Groups["Payments"] &
  Groups["Operating"];
export type SettingName = keyof Table;

const table: Record<SettingName, Setting<unknown>> = Object.assign({}, ...Object.values(settingGroups));
const names = Object.keys(table) as SettingName[];

export type Settings = { readonly [N in SettingName]: Table[N] extends Setting<infer T> ? T : never } & {
  /** The text of each setting that was not left at its default. */
  readonly given: ReadonlyMap<SettingName, string>;
};

/** Settings as a caller gives them: the texts of `--set`, or numbers and booleans that stand for them. */
export type SettingValues = Record<string, string | number | bigint | boolean | undefined>;

const SHORT_NAMES: Record<string, SettingName> = { private: "waypostprivate", notice: "waypostnotice" };

const quoted = (text: string) => `"${inertLine(text.slice(0, 60))}"`;

export function settingNamed(key: string): SettingName | undefined {
  const lower = key.toLowerCase();
  return Object.hasOwn(SHORT_NAMES, lower) ? SHORT_NAMES[lower] : names.find((known) => known === lower);
}

/** Checks one setting, and gives its proper name and its text with any path made absolute. Throws `usage`. */
export function checkSetting(key: string, text: string, folder: string): [SettingName, string] {
  const name = settingNamed(key);
  if (!name) {
    const guess = nearest(key, [...names, ...Object.keys(SHORT_NAMES)]);
    const next = "`waypost relay config` lists them all";
    throw new WaypostError("usage", `${quoted(key)} is not a setting; did you mean ${guess}? ${next}`);
  }
  const { parse, expected } = table[name];
  const value = parse(text, folder);
  // A URL may hold a password.
  if (value === undefined)
    throw new WaypostError(
      "usage",
      `${name} must be ${expected}${text.includes("://") || name === "store" ? "" : `, not ${quoted(text)}`}`,
    );
  return [name, parse === path.parse ? String(value) : text];
}

/** The defaults, with `given` on top. Throws `usage`. */
export function makeSettings(given: SettingValues = {}): Settings {
  const texts = new Map(
    Object.entries(given).flatMap(([key, value]) =>
      value === undefined || value === null ? [] : [checkSetting(key.trim(), String(value).trim(), ".")],
    ),
  );
  const parsed = names.map((name) => [name, table[name].parse(texts.get(name) ?? table[name].default, ".")]);
  return { ...Object.fromEntries(parsed), given: texts };
}
