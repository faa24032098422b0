import { WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import { type Id, isId } from "../json/codec.js";

const DEFAULT_PORTS = { waypost: 7443, ws: 80, wss: 443, seeder: 443 };
const MAX_ADDRESS_LENGTH = 2048;

export interface RelayAddress {
  /** `waypost` is TLS; `seeder` names a web server that says which relay is live. */
  scheme: keyof typeof DEFAULT_PORTS;
  /** Lower case; an IPv6 address has no brackets. */
  host: string;
  port: number;
  /** The ID of the relay's identity. */
  fingerprint?: Id;
  /** Admits its holder to a private relay. */
  token?: string;
}

const ADDRESS = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(?:([^@/]*)@)?(\[[^\]]*\]|[^:/@]*)(?::([^/]*))?(?:\/(.*?)\/?)?$/i;

/** The host as `URL` spells it, which checks IP addresses and puts a name into ASCII. */
function canonicalHost(host: string): string | undefined {
  if (/[\\?#%]/.test(host) || !URL.canParse(`http://${host}`)) return undefined;
  const { hostname } = new URL(`http://${host}`);
  if (hostname.startsWith("[")) return hostname.slice(1, -1);
  return /^[a-z0-9_][a-z0-9_.-]{0,252}$/.test(hostname) ? hostname : undefined;
}

/** Throws `usage`. The error never repeats the token. */
export function parseAddress(text: string): RelayAddress {
  const invalid = (why: string) =>
    new WaypostError("usage", `the relay address ${why}; write HOST:PORT or waypost://HOST:PORT/FINGERPRINT`);
  const quoted = (part: string) => `"${inertLine(part.slice(0, 40))}"`;
  if (text.length > MAX_ADDRESS_LENGTH) throw invalid(`is longer than ${MAX_ADDRESS_LENGTH} characters`);

  // No part may hold a blank, so one anywhere comes from pasting or from a wrapped line.
  const match = ADDRESS.exec(text.replace(/[\s\u200b]/g, ""));
  if (!match) throw invalid("is malformed");
  const [, schemeText, token, hostText = "", portText, path] = match;

  const scheme = (schemeText?.toLowerCase() ?? "waypost") as RelayAddress["scheme"];
  if (!Object.hasOwn(DEFAULT_PORTS, scheme))
    throw invalid(`starts with ${quoted(scheme)}, not waypost, ws, wss or seeder`);
  if (portText?.includes(":")) throw invalid("needs brackets around an IPv6 host, as in [::1]:7443");
  if (!hostText) throw invalid("has no host");
  const host = canonicalHost(hostText);
  if (!host) throw invalid("has a host that is neither a name nor an IP address");
  if (!schemeText && portText === undefined) throw invalid("has no port");
  const port = portText === undefined ? DEFAULT_PORTS[scheme] : Number(portText);
  if (!/^\d+$/.test(portText ?? "0") || port < 1 || port > 65_535) throw invalid("needs a port from 1 to 65535");
  const fingerprint = path?.toLowerCase();
  if (fingerprint && !isId(fingerprint))
    throw invalid("has a fingerprint that is not 64 hex digits (is it cut short?)");
  if (token && !/^[\w.~=+-]+$/.test(token)) throw invalid("has a character in its token that no token has");

  return { scheme, host, port, ...(fingerprint && { fingerprint }), ...(token && { token }) };
}

/** `HOST:PORT`, with brackets around an IPv6 address. */
export const hostPort = ({ host, port }: { host: string; port: number }): string =>
  `${host.includes(":") ? `[${host}]` : host}:${port}`;

/** Includes the token: use `hostPort` in logs and errors. */
export function formatAddress(address: RelayAddress): string {
  const { scheme, token, fingerprint } = address;
  if (scheme === "waypost" && !token && !fingerprint) return hostPort(address);
  return `${scheme}://${token ? `${token}@` : ""}${hostPort(address)}${fingerprint ? `/${fingerprint}` : ""}`;
}

/** What to open for a `ws` or `wss` address. It has neither token nor fingerprint, which web servers would log. */
export const webSocketUrl = (address: RelayAddress): string => `${address.scheme}://${hostPort(address)}/`;
