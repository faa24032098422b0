// A brclient's data folder. It is only ever read.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { homedir, hostname } from "node:os";
import { dirname, join } from "node:path";
import { codeOf, malformed, messageOf, WaypostError } from "../../../common/errors.js";
import { decodeText } from "../../../common/text.js";
import { decodeBase64, toUtf8 } from "../../../crypto/primitives.js";
import { type FullIdentity, fullIdentity } from "../../../protocol/identity.js";
import { type Codec, decode, type Id, isId } from "../../../protocol/json/codec.js";
import { formatAddress, parseAddress } from "../../../protocol/session/address.js";
import { readLimited } from "../../../storage/files.js";
import { parseProxy } from "../../../transport/socks.js";
import { checkOwnIdentity } from "../../profile.js";
import { knownServers } from "./records.js";

/** Above a queued message of the largest size, in base64. */
export const MAX_RECORD_BYTES = 32 * 1024 * 1024;
const IDENTITY = join("myserver", "myserver.ini");
const CONFIGS = ["brclient.conf", "bruig.conf"];
/** A brclient that waits for its wallet holds only the first. */
const LOCKS = ["app.lock", "db.lock"];

const textOf = (path: string) => decodeText(readLimited(path, MAX_RECORD_BYTES, "a brclient's file"), path);

/** The `key = value` lines of one section. Those before any heading are in "default". */
export function iniSection(text: string, wanted = "default"): Map<string, string> {
  const values = new Map<string, string>();
  let section = "default";
  for (const line of text.split("\n").map((raw) => raw.trim())) {
    const equals = line.indexOf("=");
    if (line.startsWith("["))
      section = line
        .replace(/^\[|\].*/g, "")
        .trim()
        .toLowerCase();
    else if (section === wanted && equals > 0 && !/^[#;]/.test(line))
      values.set(line.slice(0, equals).trim().toLowerCase(), line.slice(equals + 1).trim());
  }
  return values;
}

function configIn(folder: string): Map<string, string> | undefined {
  const path = CONFIGS.map((name) => join(folder, name)).find(existsSync);
  // Here a comment may also follow a value.
  return path ? iniSection(textOf(path).replace(/[#;].*/g, "")) : undefined;
}

/** The process that wrote a lock file, if it still runs on this machine. */
function holderOf(lockText: string): number | undefined {
  const lock = iniSection(lockText);
  const pid = Number(lock.get("pid"));
  if (!(pid > 0) || lock.get("host") !== JSON.stringify(hostname())) return undefined;
  try {
    process.kill(pid, 0);
    // The number may have gone to another program since.
    const program = process.platform === "linux" && readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0")[0];
    return program === false || JSON.stringify(program) === lock.get("process") ? pid : undefined;
  } catch {
    return undefined;
  }
}

export class BrclientFolder {
  /** What could not be taken over, for the user. */
  readonly warnings: string[] = [];
  readonly #db: string;
  readonly #config: Map<string, string>;

  /** `path` is its root, the `db` folder in that, or the folder of a configuration file that names the root. */
  constructor(readonly path: string) {
    if (!statSync(path).isDirectory()) throw new WaypostError("usage", `${path} is a file; name brclient's folder`);
    const config = configIn(path);
    const root = config?.get("root")?.replace(/^~/, homedir());
    const db = [join(path, "db"), path, ...(root ? [join(root, "db")] : [])].find((folder) =>
      existsSync(join(folder, IDENTITY)),
    );
    if (!db)
      throw new WaypostError(
        "not-found",
        `${path} is not a brclient's folder: it has no ${join("db", IDENTITY)}; check the path`,
      );
    this.#db = db;
    this.#config = config ?? configIn(dirname(db)) ?? new Map();
  }

  /** Two programs that step one ratchet break it. */
  refuseRunning(): void {
    const pid = LOCKS.map((name) => holderOf(this.text(name))).find(Boolean);
    if (pid) throw new WaypostError("exists", `brclient is running on ${this.path} (process ${pid}); quit it first`);
  }

  identity(): FullIdentity {
    try {
      const json = decodeBase64(toUtf8(iniSection(this.text(IDENTITY)).get("myidentity") ?? ""));
      if (!json?.length) throw malformed("it holds no identity");
      return checkOwnIdentity(decode(fullIdentity, json));
    } catch (error) {
      if (codeOf(error) !== "malformed") throw error;
      throw new WaypostError(
        "damaged",
        `${join(this.#db, IDENTITY)} is damaged (${messageOf(error)}), so nothing was imported; use another copy of the folder`,
      );
    }
  }

  /** The address, `given` or configured, with the key that brclient pinned last unless it names another. */
  relay(given: string | undefined): string {
    const server = this.#config.get("server");
    const direct = /^(1|t|true|yes)$/i.test(this.#config.get("disableseeder") ?? "");
    const text = given ?? (server && (direct ? server : `seeder://${server}`));
    if (!text)
      throw new WaypostError("usage", `no brclient.conf in ${this.path} names the relay; add --relay HOST:PORT`);
    const address = parseAddress(text);
    const fingerprint =
      address.fingerprint ?? this.record("knownservers.json", knownServers)?.at(-1)?.inner_pub.identity;
    if (fingerprint) return formatAddress({ ...address, fingerprint });
    throw new WaypostError("usage", "this brclient has pinned no relay; add --relay waypost://HOST:PORT/FINGERPRINT");
  }

  proxy(): string | undefined {
    const [address, ...login] = ["proxyaddr", "proxyuser", "proxypass"].map((key) => this.#config.get(key) ?? "");
    if (!address) return undefined;
    const url = `socks5://${login[0] ? `${login.map(encodeURIComponent).join(":")}@` : ""}${address}`;
    parseProxy(url);
    return url;
  }

  has(name: string): boolean {
    return existsSync(join(this.#db, name));
  }

  /** The entries of a folder that are named by an ID, with the ID. */
  idsIn(folder: string): [name: string, id: Id][] {
    const names = this.has(folder) ? readdirSync(join(this.#db, folder)) : [];
    return names
      .filter(isId)
      .sort()
      .map((id) => [join(folder, id), id]);
  }

  /** Empty if there is no such file. */
  text(name: string): string {
    return this.has(name) ? textOf(join(this.#db, name)) : "";
  }

  /** Undefined if there is no such file, or it is damaged. */
  record<T>(name: string, codec: Codec<T>): T | undefined {
    return this.has(name) ? this.reading(name, () => decode(codec, toUtf8(this.text(name)))) : undefined;
  }

  /** Every record in a folder. */
  records<T>(folder: string, codec: Codec<T>): T[] {
    return this.idsIn(folder).flatMap(([name]) => this.record(name, codec) ?? []);
  }

  /** A file with a record on each line. */
  lines<T>(name: string, codec: Codec<T>): T[] {
    const lines = this.reading(name, () => this.text(name).split("\n")) ?? [];
    return lines.flatMap((line) => (line.trim() && this.reading(name, () => decode(codec, toUtf8(line)))) || []);
  }

  /** If `work` finds the file damaged, notes that and gives undefined: one bad file must not keep a user from the rest. */
  reading<T>(name: string, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (codeOf(error) !== "malformed" && codeOf(error) !== "too-large") throw error;
      this.warnings.push(`${name} was left out (${messageOf(error)})`);
      return undefined;
    }
  }
}
