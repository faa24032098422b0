import { WaypostError } from "../../common/errors.js";
import { sha256, toHex, toUtf8 } from "../../crypto/primitives.js";
import type { Core } from "../core.js";

const RIGHTS = ["read", "send", "manage"] as const;
export type Right = (typeof RIGHTS)[number];

export interface Holder {
  name: string;
  allow: Right[];
  created: string;
}

interface Row {
  name: string;
  allow: string;
  created: number;
}

const NAME = /^[\w.-]{1,64}$/;
const MAX_CURSORS = 32;
const SCHEMA =
  "CREATE TABLE tokens (name TEXT PRIMARY KEY, hash TEXT NOT NULL UNIQUE, allow TEXT NOT NULL, created INTEGER NOT NULL)";

/** A token is 256 random bits, so a plain hash is enough. */
const hashOf = (token: string) => toHex(sha256(toUtf8(token)));

const holderFrom = ({ name, allow, created }: Row): Holder => ({
  name,
  allow: allow.split(",") as Right[],
  created: new Date(created).toISOString(),
});

function checkName(name: string, what: string): void {
  if (!NAME.test(name)) throw new WaypostError("usage", `${what} is 1 to 64 letters, digits, dots, - or _`);
}

/** What admits a bot to the daemon's WebSocket. Only hashes are kept. */
export class Tokens {
  constructor(private readonly core: Core) {
    core.db.migrate("tokens", [SCHEMA]);
  }

  /** The token itself is given this once. `manage` includes the other rights. */
  create(name: string, wanted: readonly string[]): Holder & { token: string } {
    const { db, clock, random } = this.core;
    checkName(name, "a token's name");
    const unknown = wanted.find((right) => !RIGHTS.includes(right as Right));
    if (unknown !== undefined)
      throw new WaypostError("usage", `a token allows read, send or manage, not "${unknown.slice(0, 64)}"`);
    if (db.get("SELECT 1 FROM tokens WHERE name = ?", name))
      throw new WaypostError("exists", `there is a token named ${name} already; revoke it, or choose another name`);
    const allow = RIGHTS.filter((right) => wanted.includes(right) || wanted.includes("manage"));
    const token = `wpt_${toHex(random(32))}`;
    db.run("INSERT INTO tokens VALUES (?, ?, ?, ?)", name, hashOf(token), allow.join(), clock.now());
    return { ...this.holderOf(token), token };
  }

  list(): Holder[] {
    return this.core.db.all<Row>("SELECT * FROM tokens ORDER BY name").map(holderFrom);
  }

  /** Its cursors stay, so that a new token of the same name goes on from where this one was. */
  revoke(name: string): Holder {
    const { db } = this.core;
    const row = db.get<Row>("SELECT * FROM tokens WHERE name = ?", name);
    // The name is not repeated, since it may be a token given by mistake.
    if (!row) throw new WaypostError("not-found", "there is no token of that name; see: waypost token list");
    db.run("DELETE FROM tokens WHERE name = ?", name);
    return holderFrom(row);
  }

  holderOf(token: string): Holder {
    const row = this.core.db.get<Row>("SELECT * FROM tokens WHERE hash = ?", hashOf(token));
    if (row) return holderFrom(row);
    throw new WaypostError("forbidden", "the token is unknown or revoked; make one with: waypost token new NAME");
  }

  /** A token's cursors are its own, so that it cannot move another reader's. */
  cursorOf({ name }: Holder, cursor: string): string {
    checkName(cursor, "a cursor's name");
    const prefix = `token:${name}:`;
    const sql = "SELECT count(DISTINCT name) FROM cursors WHERE name GLOB ? AND name != ?";
    if ((this.core.db.value<number>(sql, `${prefix}*`, prefix + cursor) ?? 0) >= MAX_CURSORS)
      throw new WaypostError("limit", `a token has at most ${MAX_CURSORS} cursors; use one of those`);
    return prefix + cursor;
  }
}
