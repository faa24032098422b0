// The keys of brserver.conf, the configuration of Bison Relay's own relay, as Waypost's settings.
import { yesNo } from "../values.js";

export const BRSERVER_CONFIG = "brserver.conf";

/** What says where brserver's PostgreSQL database is, with brserver's defaults. */
export const DATABASE_KEYS = {
  enabled: "no",
  host: "127.0.0.1",
  port: "5432",
  dbname: "brdata",
  role: "brdata",
  pass: "brdata",
  serverca: "",
};

/** What serves only brserver's own tables, audio, failover and profiler. */
const UNUSED: Record<string, RegExp> = {
  postgres: /^(?:indexts|bulkts|slotname|cmdpromote|cmddemote)$/,
  rtdt: /^(?:serveraddress|serverpub|cookiekey|decodecookiekeys)$/,
  policy: /^(?:rtmatoms\w+|rtpushratembytes)$/,
  seeder: /^(?:host|token|disable|dryrun|insecure)$/,
  log: /^(?:profiler|timeformat)$/,
};

const LOG_LEVELS: Record<string, string> = { trace: "debug", critical: "error", off: "silent" };

function milliAtoms(key: string, atoms: string): string {
  if (!atoms || !(Number(atoms) >= 0)) throw new Error(`${key} must be a number of atoms, such as 0.1`);
  return String(Math.trunc(Number(atoms) * 1000));
}

/** Empty unless the database is enabled. */
export function databaseUrl({ enabled, host, port, dbname, role, pass, serverca }: typeof DATABASE_KEYS): string {
  if (!yesNo.parse(enabled, "")) return "";
  const [user, password, name] = [role, pass, dbname].map(encodeURIComponent);
  const query = new URLSearchParams({ host, port, ...(serverca && { sslmode: "verify-full", sslrootcert: serverca }) });
  return `postgres://${user}:${password}@/${name}?${query}`;
}

/** The setting that a line means, or nothing if it has no bearing. */
export function translate(section: string, key: string, value: string): [string, string] | undefined {
  if (Object.hasOwn(UNUSED, section) && UNUSED[section]?.test(key)) return undefined;
  switch (key) {
    case "scheme":
      return ["payscheme", value];
    case "pushrateatoms":
      return ["pushpayrate", milliAtoms(key, value)];
    case "pushratebytes":
      return ["pushpayratebytes", value];
    case "atomspersub":
      return ["subpayrate", milliAtoms(key, value)];
    case "debuglevel": {
      // Levels for single subsystems, such as CONN=debug, have no counterpart.
      const level = value.split(",").find((part) => part && !part.includes("=")) ?? "info";
      return ["loglevel", LOG_LEVELS[level.trim()] ?? level.trim()];
    }
    default:
      return [key, value];
  }
}
