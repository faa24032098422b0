// Where settings come from. Later wins: the defaults, the configuration file, then what the caller gives.
import { readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { decodeText, inertLine } from "../common/text.js";
import { dataFolder, isThere } from "../storage/folders.js";
import { BRSERVER_CONFIG, DATABASE_KEYS, databaseUrl, translate } from "./brserver/config.js";
import { checkSetting, makeSettings, type Settings, type SettingValues } from "./settings.js";

const CONFIG_FILE = "relay.conf";
const MAX_FILE_BYTES = 1024 * 1024;

export interface RelayOptions {
  /** The relay's folder, made if need be. By default the one that `config` names, or else one in the user's data. */
  root?: string;
  /** A configuration file. By default `relay.conf` or `brserver.conf` in `root`, if there is one. */
  config?: string;
  /** As `--set` takes them. They override the file's. */
  settings?: SettingValues;
}

/** Reads a small file that an operator may have edited. Throws `usage`. */
export function readTextFile(file: string, what: string): string {
  try {
    const stats = statSync(file);
    if (stats.isDirectory()) throw new Error("it is a folder");
    if (stats.isCharacterDevice() && file !== "/dev/null" && file !== "/dev/stdin") throw new Error("it is a device");
    if (stats.size > MAX_FILE_BYTES) throw new Error(`it has more than ${MAX_FILE_BYTES} bytes`);
    return decodeText(readFileSync(file), "it");
  } catch (error) {
    const why = { ENOENT: "there is no such file", EACCES: "permission is denied" }[codeOf(error)] ?? messageOf(error);
    throw new WaypostError("usage", `cannot read ${what} ${inertLine(file)}: ${why}`);
  }
}

/** A value loses its quotes, or else a comment after it; but a notice may hold any text. */
function unwrapped(key: string, text: string): string {
  const quoted = /^(["'])(.*)\1(?:\s+[#;].*)?$/.exec(text)?.[2];
  return quoted ?? (key.endsWith("notice") ? text : text.replace(/(^|\s)[#;].*$/, "").trim());
}

/** Lines of `key = value`. `[sections]` matter only to brserver's own keys. */
function readConfig(file: string): Record<string, string> {
  const values = new Map<string, string>();
  const database = { ...DATABASE_KEYS };
  let section = "";
  for (const [index, raw] of readTextFile(file, "the configuration file").split("\n").entries()) {
    const line = raw.trim();
    if (!line || /^[#;]/.test(line)) continue;
    const heading = /^\[([^\]]*)\]/.exec(line)?.[1];
    if (heading !== undefined) {
      section = heading.trim().toLowerCase();
      continue;
    }
    try {
      const equals = line.indexOf("=");
      if (equals < 1) throw new Error("expected a line such as `expirationdays = 30`");
      const key = line.slice(0, equals).trim().toLowerCase();
      const value = line.slice(equals + 1).trim();
      if (section === "postgres" && Object.hasOwn(database, key)) Object.assign(database, { [key]: value });
      else {
        const entry = translate(section, key, unwrapped(key, value));
        if (entry) values.set(...checkSetting(...entry, dirname(file)));
      }
    } catch (error) {
      throw new WaypostError("usage", `${inertLine(file)}, line ${index + 1}: ${messageOf(error)}`);
    }
  }
  return { ...pick("brserverdb", databaseUrl(database)), ...Object.fromEntries(values) };
}

/** `defaults` stand in for the table's. Throws `usage`. */
export function loadSettings(options: RelayOptions, defaults: SettingValues = {}): Settings {
  const given = Object.fromEntries(makeSettings({ ...options.settings, ...pick("root", options.root) }).given);
  const home = given.root || join(dataFolder(), "relay");
  const file = options.config
    ? resolve(options.config)
    : [CONFIG_FILE, BRSERVER_CONFIG].map((name) => join(home, name)).find(isThere);
  const read = file ? readConfig(file) : {};
  const root = given.root || read.root || (file && basename(file) === BRSERVER_CONFIG ? dirname(file) : home);
  return consistent(makeSettings({ ...defaults, ...read, ...given, root }));
}

const pick = (key: string, value: string | undefined) => (value ? { [key]: value } : {});

function consistent(settings: Settings): Settings {
  const need = (what: string, ...names: (keyof Settings)[]) => {
    const missing = names.filter((name) => !settings[name]);
    if (missing.length) throw new WaypostError("usage", `${what} needs a value for ${missing.join(" and ")} too`);
  };
  if (settings.payscheme === "dcrln") need("payscheme=dcrln", "lnrpchost", "lntlscert", "lnmacaroonpath");
  if (settings.tlscert) need("tlscert", "tlskey");
  if (settings.tlskey) need("tlskey", "tlscert");
  const listeners = [...settings.listen, ...settings.ws, ...settings.wss];
  if (listeners.some(({ proxy = settings.proxyprotocol }) => proxy === "required"))
    need("a required PROXY header", "proxytrusted");
  return settings;
}
