import { DAY, HOUR, MINUTE } from "../../common/clock.js";
import { asWaypostError, malformed, WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Payload } from "../../protocol/messages.js";
import { MAX_PATH_LENGTH, splitPath } from "../../protocol/pages.js";
import { maxPayloadBytes } from "../../protocol/session/properties.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import { type HandlerAnswer, NOT_FOUND, type Reply, replyOf, saying } from "./answers.js";
import { checkFolder, PageFolder } from "./folder.js";

/** For each contact. Past the first two we refuse, and past the third we stay silent. */
const REQUESTS = { name: "page-requests", count: 1000, period: HOUR };
const BYTES = { name: "page-bytes", count: 256 * 2 ** 20, period: DAY };
const REFUSALS = { name: "page-refusals", count: 100, period: HOUR };
/** Requests of one contact that await a handler. */
const MAX_WAITING = 100;
/** Of a form's JSON. */
export const MAX_DATA_LENGTH = 256 * 1024;
/** A handler counts as running for this long after it last asked or answered, which covers a restart. */
const HANDLER_LEASE = 2 * MINUTE;
/** A request that a running handler leaves open for this long is refused. */
const HANDLER_PATIENCE = 10 * MINUTE;
/** Faults of the served folder that one process reports. */
const MAX_FAULTS = 100;

const FOLDER_KEY = "page-folder";
const HANDLER_KEY = "page-handler-seen";

/** A request as a handler gets it. */
export interface PageRequest {
  /** What `page.reply` names it by. */
  request: number;
  from: Id;
  nick: string;
  /** Without a leading slash; `index.md` for the root. It is as the contact sent it, so never open a file by it. */
  path: string;
  /** A submitted form, or null. */
  data: unknown;
  time: string;
}

interface Row {
  id: number;
  peer: Id;
  tag: string;
  path: string;
  time: number;
  data: string;
}
type Asker = Pick<Row, "peer" | "tag">;

const SCHEMA = `
  CREATE TABLE page_requests (id INTEGER PRIMARY KEY AUTOINCREMENT, peer TEXT NOT NULL, tag TEXT NOT NULL,
    path TEXT NOT NULL, time INTEGER NOT NULL, data TEXT NOT NULL)`;

const TOO_MANY = saying(429, "Too many requests; try again later.");

/** Answers requests for pages: from a folder, and from a handler in any process for what the folder does not hold. */
export class PageHost {
  #watchers = 0;
  readonly #faults = new Set<string>();

  constructor(private readonly core: Core) {
    const { db, receiver, contacts, clock } = core;
    db.migrate("page-requests", [SCHEMA]);
    receiver.on("fetchresource", (request, from) => this.#asked(request, from));
    contacts.onRemoved.add(({ id }) => db.run("DELETE FROM page_requests WHERE peer = ?", id));
    core.onTick.add(() => {
      if (this.#watchers) this.#renewLease();
      const cutoff = this.hasHandler ? clock.now() - HANDLER_PATIENCE : Number.MAX_SAFE_INTEGER;
      for (const row of db.all<Row>("SELECT id, peer, tag FROM page_requests WHERE time < ?", cutoff))
        this.#close(row, saying(503, "The host's program did not answer."));
    });
  }

  get folder(): string | undefined {
    return this.core.values.get(FOLDER_KEY);
  }

  get hasHandler(): boolean {
    const seen = this.core.values.get<number>(HANDLER_KEY);
    return this.#watchers > 0 || (seen !== undefined && Math.abs(this.core.clock.now() - seen) < HANDLER_LEASE);
  }

  /** Undefined stops serving one. */
  setFolder(folder: string | undefined): void {
    if (folder) checkFolder(folder, this.core.folder);
    this.core.values.set(FOLDER_KEY, folder);
  }

  /** Waits for requests past `after`. Each comes again until it is answered. */
  async next(after: number, wait: Wait): Promise<PageRequest[]> {
    const { db, contacts } = this.core;
    const some = () => {
      const rows = db.all<Row>("SELECT * FROM page_requests WHERE id > ? ORDER BY id LIMIT ?", after, MAX_WAITING);
      return rows.length > 0 && rows;
    };
    this.#renewLease();
    this.#watchers++;
    try {
      return (await this.core.waits.until(some, { ...wait, patient: true })).map(({ id, peer, path, data, time }) => ({
        request: id,
        from: peer,
        nick: contacts.nameOf(peer),
        path,
        data: JSON.parse(data),
        time: new Date(time).toISOString(),
      }));
    } finally {
      this.#watchers--;
    }
  }

  /** A handler's answer. If this throws, the request stays open. */
  reply(request: number, answer: HandlerAnswer): void {
    const row = this.#waiting(request);
    const reply = replyOf(row.path, answer);
    if (reply.data.length > this.#limit)
      throw new WaypostError(
        "too-large",
        `the page takes ${reply.data.length} bytes and the limit is ${this.#limit}; split it`,
      );
    this.#close(row, reply);
  }

  /** A handler failed. The reason goes to our user, and not to the contact. */
  fail(request: number, reason: string): void {
    const row = this.#waiting(request);
    this.#close(row, this.#failure(row.path, reason));
  }

  get #limit(): number {
    return maxPayloadBytes(this.core.link.properties);
  }

  #renewLease(): void {
    this.core.values.set(HANDLER_KEY, this.core.clock.now());
  }

  #waiting(request: number): Row {
    const row = this.core.db.get<Row>("SELECT id, peer, tag, path FROM page_requests WHERE id = ?", request);
    if (!row) throw new WaypostError("not-found", `request ${request} was answered, or has expired; go on to the next`);
    this.#renewLease();
    return row;
  }

  #close(row: Row, page: Reply): void {
    this.core.db.transaction(() => {
      this.core.db.run("DELETE FROM page_requests WHERE id = ?", row.id);
      this.#answer(row, page);
    });
  }

  #asked(request: Payload<"fetchresource">, from: Contact): void {
    const asker = { peer: from.id, tag: request.tag };
    if (!/^[0-9a-f]{1,16}$/i.test(asker.tag)) throw malformed("its tag is not a 64-bit number in hex");
    const reply = this.core.limits.allow(from.id, REQUESTS) ? this.#replyOrHold(request, from) : TOO_MANY;
    if (reply) this.#answer(asker, reply);
  }

  /** Undefined if the request now awaits a handler. */
  #replyOrHold(
    { path: elements, tag, data, index, count }: Payload<"fetchresource">,
    from: Contact,
  ): Reply | undefined {
    const { db, clock, changes } = this.core;
    const [typed, json] = [elements.join("/"), JSON.stringify(data)];
    if (index || count) return saying(400, "Requests in chunks are not supported.");
    if (typed.length > MAX_PATH_LENGTH || json.length > MAX_DATA_LENGTH)
      return saying(400, "The request is too large.");

    const path = splitPath(typed);
    const { hasHandler } = this;
    const page = hasHandler && data !== null ? undefined : this.#fromFolder(path);
    if (page || !hasHandler) return page ?? saying(404, this.folder ? NOT_FOUND : "No pages are served here.");
    if ((db.value("SELECT count(*) FROM page_requests WHERE peer = ?", from.id) as number) >= MAX_WAITING)
      return TOO_MANY;
    db.run("INSERT INTO page_requests VALUES (NULL, ?, ?, ?, ?, ?)", from.id, tag, path.join("/"), clock.now(), json);
    changes.notify();
    return undefined;
  }

  #fromFolder(path: string[]): Reply | undefined {
    const { folder } = this;
    try {
      const data = folder && new PageFolder(folder, this.core.folder, this.#limit, this.#warnOnce).page(path);
      return data ? { status: 200, data } : undefined;
    } catch (error) {
      return this.#failure(path.join("/"), asWaypostError(error).message);
    }
  }

  /** The same fault is met at each request. */
  #warnOnce = (text: string): void => {
    if (this.#faults.has(text) || this.#faults.size >= MAX_FAULTS) return;
    this.#faults.add(text);
    this.core.events.warn(text);
  };

  #failure(path: string, reason: string): Reply {
    this.core.events.warn(`could not serve the page "${path.slice(0, 100)}": ${reason}`);
    return saying(500, "The host could not make this page.");
  }

  #answer({ peer, tag }: Asker, reply: Reply): void {
    const { limits, outbox } = this.core;
    const sent = reply !== TOO_MANY && limits.allow(peer, BYTES, reply.data.length) ? reply : TOO_MANY;
    if (sent !== TOO_MANY || limits.allow(peer, REFUSALS))
      outbox.send(peer, "fetchresourcereply", { tag, meta: {}, ...sent, index: 0, count: 0 });
  }
}
