import { DAY, HOUR } from "../../common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import { fromUtf8, toHex, toUtf8 } from "../../crypto/primitives.js";
import { withSection } from "../../protocol/forms.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import { isBundle, pathKey, type Resource, unpackBundle } from "../../protocol/pages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import { MAX_DATA_LENGTH } from "./host.js";

declare module "../events.js" {
  interface EventBodies {
    /** An answer that came after its command had stopped waiting. `text` is absent if it is not text. */
    page: { path: string; status: number; text?: string };
  }
}

/** How long a request stays open and a page is kept, and how many of a host's pages are. */
const KEPT_FOR = 7 * DAY;
const MAX_KEPT = 50;
/** How long a bundle answers for its host. */
const BUNDLE_LIFETIME = HOUR;
/** The status that we give an answer which cannot be read. */
const UNREADABLE = 502;

export interface Page extends Resource {
  /** As `pathKey` gives it. */
  path: string;
  time: number;
}

/** A submitted form. Its answer replaces the section `target` of the page at `base`, if it has those. */
export interface Submission {
  data: unknown;
  base?: string;
  target?: string;
}

interface Asked {
  path: string;
  form: number;
  base: string | null;
  target: string | null;
}

// A page is `unread` if no one was waiting when it came, `bundled` if it came along with another, and else `seen`.
const SCHEMA = `
  CREATE TABLE pages_asked (peer TEXT NOT NULL, tag TEXT NOT NULL, path TEXT NOT NULL, form INTEGER NOT NULL, base TEXT,
    target TEXT, time INTEGER NOT NULL, PRIMARY KEY (peer, tag)) WITHOUT ROWID;
  CREATE TABLE pages (peer TEXT NOT NULL, path TEXT NOT NULL, kind TEXT NOT NULL, status INTEGER NOT NULL,
    time INTEGER NOT NULL, data BLOB NOT NULL, UNIQUE (peer, path, kind));
  CREATE INDEX pages_by_age ON pages (kind, time)`;

/** Undefined if it is not UTF-8 text. */
export function textOf(data: Uint8Array): string | undefined {
  try {
    return data.includes(0) ? undefined : new TextDecoder("utf-8", { fatal: true }).decode(data);
  } catch {
    return undefined;
  }
}

/** Fetching contacts' pages. A request outlives its command, since the host may be offline for days. */
export class PageReader {
  /** By host and tag, for the calls that are waiting: their answers, once they have come. */
  #awaited = new Map<string, Page | undefined>();

  constructor(private readonly core: Core) {
    const { db, receiver, contacts, clock } = core;
    db.migrate("pages", [SCHEMA]);
    receiver.on("fetchresourcereply", (reply, from) => this.#answered(reply, from));
    contacts.onRemoved.add(({ id }) => {
      db.run("DELETE FROM pages_asked WHERE peer = ?", id);
      db.run("DELETE FROM pages WHERE peer = ?", id);
    });
    core.onTick.add(() => {
      db.run("DELETE FROM pages_asked WHERE time < ?", clock.now() - KEPT_FOR);
      db.run("DELETE FROM pages WHERE kind IN ('seen', 'unread') AND time < ?", clock.now() - KEPT_FOR);
      db.run("DELETE FROM pages WHERE kind = 'bundled' AND time < ?", clock.now() - BUNDLE_LIFETIME);
    });
  }

  /** A copy that came late and was never shown, or else one from the host's last bundle. It now counts as seen. */
  takeWaiting(host: Id, path: string[]): Page | undefined {
    const { db, clock } = this.core;
    const key = pathKey(path);
    const page = this.#stored(host, key, "unread") ?? this.#stored(host, key, "bundled", clock.now() - BUNDLE_LIFETIME);
    if (page) db.transaction(() => this.#keep(host, page, "seen"));
    return page;
  }

  /** The copy that was last shown. */
  seen(host: Id, path: string[]): Page | undefined {
    return this.#stored(host, pathKey(path), "seen");
  }

  /** Asks the host and waits for the answer, whatever its status. */
  async fetch(host: Contact, path: string[], form: Submission | undefined, wait: Wait): Promise<Page> {
    const { db, clock, random, outbox } = this.core;
    const { data = null, base = null, target = null } = form ?? {};
    if (JSON.stringify(data).length > MAX_DATA_LENGTH)
      throw new WaypostError("too-large", `a form carries at most ${MAX_DATA_LENGTH} characters; shorten it`);
    const tag = BigInt(`0x${toHex(random(8))}`).toString(16);
    db.transaction(() => {
      const values = [host.id, tag, pathKey(path), Number(Boolean(form)), base, target, clock.now()];
      db.run("INSERT INTO pages_asked VALUES (?, ?, ?, ?, ?, ?, ?)", ...values);
      outbox.send(host.id, "fetchresource", { path, meta: {}, tag, data, index: 0, count: 0 });
    });
    this.#awaited.set(host.id + tag, undefined);
    try {
      return await this.core.waits.until(() => this.#awaited.get(host.id + tag), wait);
    } catch (error) {
      const code = codeOf(error);
      if (code !== "timeout" && code !== "offline") throw error;
      const cause = code === "offline" ? messageOf(error) : `${host.name} has not answered yet`;
      const next = form ? "the form stays queued, so do not send it again" : "the request stays queued";
      throw new WaypostError(code, `${cause}; ${next}: waypost recv shows the answer once it comes`);
    } finally {
      this.#awaited.delete(host.id + tag);
    }
  }

  #answered(reply: Payload<"fetchresourcereply">, { id: host }: Contact): void {
    const { db, clock, events, changes } = this.core;
    const tag = reply.tag.toLowerCase().replace(/^0+(?=.)/, "");
    const asked = db.get<Asked>("SELECT * FROM pages_asked WHERE peer = ? AND tag = ?", host, tag);
    if (!asked) return;
    db.run("DELETE FROM pages_asked WHERE peer = ? AND tag = ?", host, tag);
    const answer = { ...this.#unpack(host, asked.path, reply), path: asked.path, time: clock.now() };
    const page = this.#intoSection(host, asked, answer) ?? answer;
    const awaited = this.#awaited.has(host + tag);
    if (awaited) {
      this.#awaited.set(host + tag, page);
      changes.notify();
    } else if (asked.form || !this.#stored(host, page.path, "unread")) {
      events.append("page", { path: page.path, status: page.status, text: textOf(page.data) }, { from: host });
    }
    // The answer to a form is not what its path gives when it is merely fetched.
    this.#keep(host, page, awaited || asked.form ? "seen" : "unread");
  }

  #unpack(host: Id, path: string, { status, data, meta, index, count }: Payload<"fetchresourcereply">): Resource {
    const { db, clock } = this.core;
    const unreadable = (why: string) => ({ status: UNREADABLE, data: toUtf8(`The answer cannot be read: ${why}`) });
    if (index || count) return unreadable("it comes in chunks");
    if (!isBundle(meta)) return { status, data };
    let pages: Map<string, Resource>;
    try {
      pages = unpackBundle(data);
    } catch (error) {
      return unreadable(messageOf(error));
    }
    db.run("DELETE FROM pages WHERE peer = ? AND kind = 'bundled'", host);
    for (const [key, page] of pages)
      if (key !== path) this.#put(host, { ...page, path: key, time: clock.now() }, "bundled");
    const page = pages.get(path);
    return page ? { status: page.status, data: page.data } : unreadable("its bundle lacks the page");
  }

  #intoSection(host: Id, { base, target }: Asked, answer: Page): Page | undefined {
    const page = base !== null && answer.status === 200 && this.#stored(host, base, "seen");
    const text = page && target && withSection(fromUtf8(page.data), target, fromUtf8(answer.data));
    return text ? { ...answer, path: page.path, data: toUtf8(text) } : undefined;
  }

  #stored(host: Id, path: string, kind: string, since = 0): Page | undefined {
    const sql = "SELECT path, status, time, data FROM pages WHERE peer = ? AND path = ? AND kind = ? AND time >= ?";
    return this.core.db.get(sql, host, path, kind, since);
  }

  #put(host: Id, { path, status, time, data }: Page, kind: string): void {
    this.core.db.run("INSERT OR REPLACE INTO pages VALUES (?, ?, ?, ?, ?, ?)", host, path, kind, status, time, data);
  }

  #keep(host: Id, page: Page, kind: "seen" | "unread"): void {
    const { db } = this.core;
    db.run("DELETE FROM pages WHERE peer = ? AND path = ? AND kind = 'unread'", host, page.path);
    // A refusal of a form must not take the place of the page that the form is on.
    if (page.status === 200 || kind === "unread") this.#put(host, page, kind);
    db.run(
      `DELETE FROM pages WHERE rowid IN
         (SELECT rowid FROM pages WHERE peer = ? AND kind != 'bundled' ORDER BY rowid DESC LIMIT -1 OFFSET ?)`,
      host,
      MAX_KEPT,
    );
  }
}
