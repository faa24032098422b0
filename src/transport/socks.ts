import type { Socket } from "node:net";
import { messageOf, WaypostError } from "../common/errors.js";
import { percentDecoded } from "../common/text.js";
import { hostPort } from "../protocol/session/address.js";

const DEFAULT_PORT = 1080;
const MAX_CREDENTIAL_BYTES = 255;

export interface SocksProxy {
  host: string;
  port: number;
  user?: string;
  password?: string;
}

/** Reads `socks5://[USER:PASSWORD@]HOST:PORT`. Throws `usage`, never repeating the text, which may hold a password. */
export function parseProxy(text: string): SocksProxy {
  const invalid = (why: string) =>
    new WaypostError(
      "usage",
      `the proxy ${why}; write socks5://[USER:PASSWORD@]HOST:PORT, as in socks5://127.0.0.1:9050`,
    );
  const match = /^socks5h?:\/\/(?:([^:]*)(?::(.*))?@)?([^@/?#]+)\/?$/i.exec(text.trim());
  if (!match) throw invalid("is not a SOCKS5 address");
  const url = URL.canParse(`socks5://${match[3]}`) ? new URL(`socks5://${match[3]}`) : undefined;
  if (!url?.hostname || url.port === "0") throw invalid("has a bad host or port");
  const [user, password] = [match[1], match[2]].map((part) => part && percentDecoded(part));
  if ([user, password].some((part) => Buffer.byteLength(part ?? "") > MAX_CREDENTIAL_BYTES))
    throw invalid(`has a user or password of more than ${MAX_CREDENTIAL_BYTES} bytes`);
  const host = url.hostname.replace(/^\[|\]$/g, "");
  return { host, port: Number(url.port || DEFAULT_PORT), ...(user && { user }), ...(password && { password }) };
}

/** Asks the proxy at the other end of `socket` for a connection. A name goes to it unresolved. */
export async function tunnel(socket: Socket, proxy: SocksProxy, to: { host: string; port: number }): Promise<void> {
  const { SocksClient } = await import("socks");
  try {
    await SocksClient.createConnection({
      command: "connect",
      existing_socket: socket,
      proxy: { type: 5, host: proxy.host, port: proxy.port, userId: proxy.user, password: proxy.password },
      destination: { host: to.host, port: to.port },
    });
  } catch (error) {
    // The library's error carries the options, password and all, so it is not kept as a cause.
    const why = messageOf(error);
    if (/authentication/i.test(why))
      throw new WaypostError(
        "refused",
        `the proxy at ${hostPort(proxy)} did not let us in; check its user and password`,
      );
    throw new WaypostError("offline", `the proxy at ${hostPort(proxy)} could not reach ${hostPort(to)} (${why})`);
  }
}
