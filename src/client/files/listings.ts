import { HOUR } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { safeFileName } from "../../protocol/file-names.js";
import { CHUNK_BYTES, fileId } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import type { FileMetadata, Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";
import { type Listed, MAX_DESCRIPTION_LENGTH, type Share, type Shares } from "./shares.js";
import { MAX_FILES } from "./sources.js";
import { quoted } from "./transfers.js";

const REQUESTS = { name: "file listings", count: 300, period: HOUR };
/** One reply takes about this much at most, which fits the smallest relay's messages. */
const PAGE_BYTES = 1024 * 1024;
/** Upper bounds on the JSON of a file without its texts, of a chunk, and of a character. */
const JSON_BYTES = { file: 400, chunk: 86, character: 6 };
/** A peer's filter is a regular expression. Without repetition or groups, none takes long. */
const HARMLESS_FILTER = /^[^*+?{(]{1,100}$/;
const DIRECTORIES = ["global", "shared"] as const;

interface Head {
  /** The tags of our last request, of the reply that is being stored, and of the last whole one. */
  asked: number;
  reading: number;
  answered: number;
  time: number | null;
  error: string | null;
}

type Row = Pick<Share, "file" | "name" | "size" | "cost" | "description" | "everyone">;

const SCHEMA = `
  CREATE TABLE listings (peer TEXT PRIMARY KEY, asked INTEGER NOT NULL, reading INTEGER NOT NULL DEFAULT 0,
    answered INTEGER NOT NULL DEFAULT 0, time INTEGER, error TEXT) WITHOUT ROWID;
  CREATE TABLE listed (peer TEXT NOT NULL REFERENCES listings ON DELETE CASCADE, file TEXT NOT NULL, name TEXT NOT NULL,
    size INTEGER NOT NULL, cost TEXT NOT NULL, description TEXT NOT NULL, everyone INTEGER NOT NULL,
    PRIMARY KEY (peer, file)) WITHOUT ROWID`;

function peerFilter(filter = ""): RegExp | undefined {
  try {
    return HARMLESS_FILTER.test(filter) ? new RegExp(filter) : undefined;
  } catch {
    return undefined;
  }
}

/** Tells contacts what we share with them, and keeps what each last told us. */
export class Listings {
  constructor(
    private readonly core: Core,
    private readonly shares: Shares,
  ) {
    core.db.migrate("listings", [SCHEMA]);
    core.receiver.on("ftls", (request, from) => core.limits.allow(from.id, REQUESTS) && this.#answer(request, from));
    core.receiver.on("ftlsreply", (reply, from) => this.#take(reply, from.id));
    core.contacts.onRemoved.add(({ id }) => core.db.run("DELETE FROM listings WHERE peer = ?", id));
  }

  /** Asks a contact. If they do not answer in time, gives their last answer. */
  async fetch({ id: peer, name }: Contact, wait: Wait): Promise<Listed[]> {
    const { db, outbox } = this.core;
    const tag = db.transaction(() => {
      db.run("INSERT INTO listings (peer, asked) VALUES (?, 1) ON CONFLICT DO UPDATE SET asked = asked + 1", peer);
      const tag = (this.#head(peer) as Head).asked;
      outbox.send(peer, "ftls", { directories: [...DIRECTORIES], tag });
      return tag;
    });
    const fresh = () => (this.#head(peer)?.answered ?? 0) >= tag;
    await this.core.waits.briefly(fresh, wait);
    const { time, error } = this.#head(peer) ?? {};
    if (!time)
      throw new WaypostError("timeout", `${name} has not answered yet; run this again once they have been online`);
    if (error) throw new WaypostError("refused", `${name} would not list their files: ${error}`);
    const asOf = fresh() ? undefined : new Date(time).toISOString();
    return this.known(peer).map((file) => ({ ...file, ...(asOf && { asOf }) }));
  }

  /** A contact's last answer, however old. */
  known(peer: Id): Listed[] {
    const sql =
      "SELECT file, name, size, cost, description, everyone FROM listed WHERE peer = ? ORDER BY name COLLATE NOCASE, file";
    return this.core.db.all<Row>(sql, peer).map(({ description, everyone, ...facts }) => ({
      ...facts,
      ...(description && { description }),
      everyone: Boolean(everyone),
    }));
  }

  #head(peer: Id): Head | undefined {
    return this.core.db.get("SELECT * FROM listings WHERE peer = ?", peer);
  }

  #take({ global = [], shared = [], Tag: tag, error, waypost }: Payload<"ftlsreply">, peer: Id): void {
    const { db, clock, changes } = this.core;
    const head = this.#head(peer);
    if (!head || tag > head.asked || tag < head.reading) return;
    if (tag > head.reading) db.run("DELETE FROM listed WHERE peer = ?", peer);
    const room = MAX_FILES - (db.value("SELECT count(*) FROM listed WHERE peer = ?", peer) as number);
    for (const [index, metadata] of [...global, ...shared].slice(0, room).entries()) {
      const { filename, size, cost, description } = metadata;
      const texts = [safeFileName(filename), size, String(cost), description.slice(0, MAX_DESCRIPTION_LENGTH)];
      const everyone = Number(index < global.length);
      db.run("INSERT OR IGNORE INTO listed VALUES (?, ?, ?, ?, ?, ?, ?)", peer, fileId(metadata), ...texts, everyone);
    }
    db.run("UPDATE listings SET reading = ?, error = ? WHERE peer = ?", tag, error ? quoted(error) : null, peer);
    if (!waypost?.more) db.run("UPDATE listings SET answered = ?, time = ? WHERE peer = ?", tag, clock.now(), peer);
    changes.notify();
  }

  /** A listing that is too large for one reply goes without manifests, which `ftget` gives, and then in several. */
  #answer({ directories, filter, tag: Tag }: Payload<"ftls">, { id: peer, waypost }: Contact): void {
    const { outbox } = this.core;
    const unknown = directories.find((name) => !DIRECTORIES.some((known) => known === name));
    if (unknown !== undefined) {
      outbox.send(peer, "ftlsreply", { Tag, error: `unknown ftls dir ${JSON.stringify(unknown.slice(0, 64))}` });
      return;
    }
    const pattern = peerFilter(filter);
    const entries = DIRECTORIES.filter((directory) => directories.includes(directory))
      .flatMap((directory) => this.shares.visible(peer, directory).map((share) => ({ directory, share })))
      .filter(({ share }) => pattern?.test(share.name) ?? true);
    const brief = ({ name, description }: Share) =>
      JSON_BYTES.file + JSON_BYTES.character * (name + description).length;
    const whole = (share: Share) => brief(share) + JSON_BYTES.chunk * Math.ceil(share.size / CHUNK_BYTES + 1);
    const manifests = !waypost && entries.reduce((sum, { share }) => sum + whole(share), 0) <= PAGE_BYTES;

    let page: { global?: FileMetadata[]; shared?: FileMetadata[] } = {};
    let bytes = 0;
    for (const { directory, share } of entries) {
      bytes += brief(share);
      if (bytes > PAGE_BYTES) {
        outbox.send(peer, "ftlsreply", { ...page, Tag, waypost: { more: true } });
        [page, bytes] = [{}, brief(share)];
      }
      const metadata = this.shares.metadataOf(share);
      page[directory] ??= [];
      page[directory].push(manifests ? metadata : { ...metadata, manifest: [] });
    }
    outbox.send(peer, "ftlsreply", { ...page, Tag });
  }
}
