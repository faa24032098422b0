// The kinds of value that a setting can have, and how each is read from text.

import { isIP } from "node:net";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { parseSize } from "../common/sizes.js";
import { parseAddress } from "../protocol/session/address.js";
import { parseRanges } from "../transport/ranges.js";
import { isPostgresUrl } from "./store/open.js";

export interface Kind<T> {
  /** What a valid text looks like, to follow "must be". */
  expected: string;
  /** A relative path is taken from `folder`. */
  parse(text: string, folder: string): T | undefined;
}

export const oneOf = <const T extends string>(...choices: T[]): Kind<T> => ({
  expected: `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`,
  parse: (text) => choices.find((choice) => choice === text.toLowerCase()),
});

export const yesNo: Kind<boolean> = {
  expected: "yes or no",
  parse: (text) => (/^(yes|true|on|1)$/i.test(text) ? true : /^(no|false|off|0)$/i.test(text) ? false : undefined),
};

export const freeText: Kind<string> = { expected: "text", parse: (text) => text };

export const path: Kind<string> = {
  expected: "a path",
  parse: (text, folder) => text && resolve(folder, text.replace(/^~(?=$|[\\/])/, homedir)),
};

export const count = (max = 1_000_000_000): Kind<number> => ({
  expected: `a whole number from 1 to ${max}`,
  parse: (text) => (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= max ? Number(text) : undefined),
});

export const size = (least: string): Kind<number> => ({
  expected: `a size such as 512MiB or 10GB, at least ${least}`,
  parse(text) {
    const bytes = parseSize(text);
    return bytes >= parseSize(least) && bytes <= Number.MAX_SAFE_INTEGER ? bytes : undefined;
  },
});

const UNIT_SECONDS: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, y: 31_536_000 };
const LONGEST = 100 * 31_536_000;

/** In seconds, which is also what a bare number means. */
export const duration: Kind<number> = {
  expected: "a time such as 90s, 1h30m or 7d, above 0 and at most 100y",
  parse(text) {
    let total = 0;
    const rest = text
      .toLowerCase()
      .replace(/(\d+(?:\.\d+)?) *(ms|[smhdwy]|$) */gy, (_, amount: string, unit: string) => {
        total += Number(amount) * (UNIT_SECONDS[unit] ?? 1);
        return "";
      });
    return !rest && total > 0 && total <= LONGEST ? total : undefined;
  },
};

export const ranges: Kind<string> = {
  expected: "addresses or ranges such as 10.0.0.0/8, comma-separated",
  parse(text) {
    try {
      parseRanges(text);
      return text;
    } catch {
      return undefined;
    }
  },
};

export const proxyMode = oneOf("optional", "required", "off");

export interface Bind {
  host: string;
  port: number;
  /** Overrides `proxyprotocol` for this listener. */
  proxy?: "optional" | "required" | "off";
}

/** A bare port is on loopback. With nothing before the colon it is on every address, as in Go. */
function parseBind(text: string): Bind | undefined {
  const [, bracketed, named, port, mode] = /^(?:\[(.+)\]:|([\w.-]*):)?(\d{1,5})(?: +proxy=(\w+))?$/.exec(text) ?? [];
  const proxy = mode === undefined ? undefined : proxyMode.parse(mode, "");
  if (!(Number(port) <= 65_535) || (mode && !proxy) || (bracketed && isIP(bracketed) !== 6)) return undefined;
  return { host: bracketed ?? (named === "" ? "::" : (named ?? "127.0.0.1")), port: Number(port), proxy };
}

export const binds = (least: number, most = Infinity): Kind<Bind[]> => ({
  expected: most > 1 ? "HOST:PORT, or several with commas between" : "HOST:PORT",
  parse(text) {
    const all = text.split(",").flatMap((part) => (part.trim() ? [parseBind(part.trim())] : []));
    return all.length >= least && all.length <= most && all.every((bind) => bind !== undefined) ? all : undefined;
  },
});

/** Where others find us: none or one. */
export const publicPlace: Kind<Bind[]> = {
  expected: "HOST:PORT, as clients would write it",
  parse(text) {
    try {
      return (text ? [parseAddress(text)] : []).map(({ host, port }) => ({ host, port }));
    } catch {
      return undefined;
    }
  },
};

export const storeUrl: Kind<string> = {
  expected: "sqlite or a postgres:// URL",
  parse: (text) => (isPostgresUrl(text) ? text : /^(sqlite)?$/i.test(text) ? "sqlite" : undefined),
};

export const databaseUrl: Kind<string> = {
  expected: "a postgres:// URL",
  parse: (text) => (!text || isPostgresUrl(text) ? text : undefined),
};
