import { WaypostError } from "../../common/errors.js";
import { concat } from "../../crypto/primitives.js";
import { describeFile, fileId, MAX_COST, maxFileBytes } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import type { FileMetadata } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import { pick } from "../contacts/names.js";
import type { Core } from "../core.js";
import type { Payments } from "../payments/payments.js";
import type { Wait } from "../waits.js";
import type { FileFacts } from "./records.js";
import { checkSize, digestOf, fileSource, MAX_FILES } from "./sources.js";
import type { Transfers } from "./transfers.js";

export const MAX_DESCRIPTION_LENGTH = 1000;
const HASH_BYTES = 32;

export interface Share {
  file: Id;
  name: string;
  size: number;
  hash: Id;
  /** Atoms. */
  cost: string;
  description: string;
  path: string;
  everyone: number;
  /** Its file is no longer what was signed, so nobody is offered it. */
  spoilt: number;
}

/** A shared file, ours or a contact's. */
export interface Listed extends FileFacts {
  cost: string;
  description?: string;
  /** It is shared with every contact. */
  everyone: boolean;
  /** Ours only: where it lies, the IDs and names of those who were chosen, and what is wrong with it. */
  path?: string;
  with?: { id: Id; nick: string }[];
  problem?: string;
  /** Theirs only: they have not answered now, and this is from their answer of that time. */
  asOf?: string;
}

export interface Terms {
  /** Nobody means everyone. */
  contacts: Contact[];
  cost?: string;
  description?: string;
}

const COLUMNS = "file, name, size, hash, cost, description, path, everyone, spoilt";
const SCHEMA = `
  CREATE TABLE shares (file TEXT PRIMARY KEY, name TEXT NOT NULL, size INTEGER NOT NULL, hash TEXT NOT NULL,
    cost TEXT NOT NULL, description TEXT NOT NULL, path TEXT NOT NULL, everyone INTEGER NOT NULL,
    spoilt INTEGER NOT NULL, hashes BLOB NOT NULL);
  CREATE TABLE share_grants (file TEXT NOT NULL REFERENCES shares ON DELETE CASCADE, peer TEXT NOT NULL,
    PRIMARY KEY (file, peer)) WITHOUT ROWID`;
const GRANTED = "EXISTS (SELECT 1 FROM share_grants WHERE share_grants.file = shares.file AND peer = ?)";

/** The one of `files` that a user means by a name, an ID or a prefix of one. */
export const pickFile = <T extends FileFacts & { path?: string }>(files: T[], typed: string, hint: string): T =>
  pick(
    files.map((item) => ({ id: item.file, name: item.name.normalize("NFC"), item })),
    typed,
    "shared file",
    hint,
    ({ item }) => (item.path ? [item.path] : []),
  ).item;

/** The files that we share, and with whom. A share is the file where it lies: nothing is copied. */
export class Shares {
  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
    private readonly payments: Payments,
  ) {
    core.db.migrate("shares", [SCHEMA]);
    core.contacts.onRemoved.add(({ id }) => core.db.run("DELETE FROM share_grants WHERE peer = ?", id));
  }

  /** Sharing a file again adds to those who may fetch it, and changes the terms that are given. */
  async share(path: string, { contacts, cost, description }: Terms, wait: Wait): Promise<Listed> {
    const { db, me, link } = this.core;
    if (BigInt(cost ?? 0) > MAX_COST)
      throw new WaypostError("usage", `a file may cost at most ${MAX_COST} atoms; lower --cost`);
    if (BigInt(cost ?? 0) && !this.payments.connected) throw this.payments.connection.missing;
    if ((description?.length ?? 0) > MAX_DESCRIPTION_LENGTH)
      throw new WaypostError("usage", `a description has at most ${MAX_DESCRIPTION_LENGTH} characters; shorten it`);
    if (path === "-")
      throw new WaypostError("usage", "a share is read whenever it is fetched; save the input to a file");
    const source = fileSource({ path });
    checkSize(source, maxFileBytes(link.properties));
    const digest = await digestOf(this.core, source, wait);
    const file = fileId(describeFile(me, source.name, digest, { cost: 0n, description: "" }));
    return db.transaction(() => {
      const replaced = this.#all("path = ? AND file != ?", path, file);
      for (const old of replaced) this.#remove(old);
      const known = this.#get(file);
      // New content keeps the price and the description, but goes only to those who are named now.
      const earlier = known ?? replaced[0];
      if (!known && db.get("SELECT 1 FROM shares LIMIT 1 OFFSET ?", MAX_FILES - 1))
        throw new WaypostError("limit", `${MAX_FILES} files are shared already; unshare some`);
      db.run(
        `INSERT INTO shares VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0, ?) ON CONFLICT DO UPDATE SET cost = excluded.cost,
           description = excluded.description, path = excluded.path, everyone = max(everyone, excluded.everyone), spoilt = 0`,
        file,
        source.name,
        digest.size,
        digest.hash,
        String(digest.size && BigInt(cost ?? earlier?.cost ?? 0)),
        description ?? earlier?.description ?? "",
        path,
        Number(!contacts.length),
        concat(digest.hashes),
      );
      for (const { id } of contacts) db.run("INSERT OR IGNORE INTO share_grants VALUES (?, ?)", file, id);
      return this.#view(this.#get(file) as Share);
    });
  }

  /** From these contacts, or with none named from all. Transfers under way to them stop. */
  unshare(typed: string, contacts: Contact[]): Listed {
    const { db } = this.core;
    const { file } = this.find(typed);
    const share = this.#get(file) as Share;
    if (share.everyone && contacts.length)
      throw new WaypostError(
        "usage",
        `${share.name} is shared with everyone; unshare it, then share it --with the others`,
      );
    return db.transaction(() => {
      for (const { id, name } of contacts) {
        if (!db.run("DELETE FROM share_grants WHERE file = ? AND peer = ?", file, id).changes)
          throw new WaypostError("not-found", `${share.name} is not shared with ${name}; see: waypost file list`);
      }
      if (!contacts.length || !db.get("SELECT 1 FROM share_grants WHERE file = ?", file)) this.#remove(share);
      else this.#stopUploads(file);
      return this.#view({ ...share, everyone: 0 });
    });
  }

  list(): Listed[] {
    return this.#all("1 ORDER BY name COLLATE NOCASE, file").map((share) => this.#view(share));
  }

  find(typed: string): Listed {
    return pickFile(this.list(), typed, "see: waypost file list");
  }

  /** What a contact sees in the reference's two directories, in its order. */
  visible(peer: Id, directory: "global" | "shared"): Share[] {
    const order = "AND NOT spoilt ORDER BY file";
    return directory === "global" ? this.#all(`everyone ${order}`) : this.#all(`${GRANTED} ${order}`, peer);
  }

  /** Undefined unless this contact may fetch it. */
  available(peer: Id, file: string): Share | undefined {
    return this.#all(`file = ? AND NOT spoilt AND (everyone OR ${GRANTED})`, file, peer)[0];
  }

  metadataOf({ file, name, size, hash, cost, description }: Share): FileMetadata {
    const { db, me } = this.core;
    const joined = db.value("SELECT hashes FROM shares WHERE file = ?", file) as Uint8Array;
    const hashes = Array.from({ length: joined.length / HASH_BYTES }, (_, i) =>
      joined.subarray(i * HASH_BYTES, (i + 1) * HASH_BYTES),
    );
    return describeFile(me, name, { size, hash, hashes }, { cost: BigInt(cost), description });
  }

  spoil(file: Id, path: string): void {
    const { db, events } = this.core;
    if (!db.run("UPDATE shares SET spoilt = 1 WHERE file = ? AND path = ? AND NOT spoilt", file, path).changes) return;
    events.append("warning", {
      text: `${path} has changed or is gone, and is offered to nobody until you share it again`,
    });
  }

  #get(file: Id): Share | undefined {
    return this.#all("file = ?", file)[0];
  }

  #all(condition: string, ...values: string[]): Share[] {
    return this.core.db.all(`SELECT ${COLUMNS} FROM shares WHERE ${condition}`, ...values);
  }

  #remove({ file }: Share): void {
    this.core.db.run("DELETE FROM shares WHERE file = ?", file);
    this.#stopUploads(file);
  }

  #stopUploads(file: Id): void {
    const { transfers } = this;
    for (const upload of transfers.all("NOT ended AND direction = 'out' AND NOT pushed AND file = ?", file))
      if (!this.available(upload.peer, file)) transfers.giveUp(upload, "the file is no longer shared");
  }

  #view({ file, name, size, cost, description, path, everyone, spoilt }: Share): Listed {
    const { db, contacts } = this.core;
    const chosen = db.all<{ peer: Id }>("SELECT peer FROM share_grants WHERE file = ?", file);
    return {
      file,
      name,
      size,
      cost,
      ...(description && { description }),
      everyone: Boolean(everyone),
      with: chosen.map(({ peer }) => ({ id: peer, nick: contacts.nameOf(peer) })),
      path,
      ...(spoilt && { problem: "it has changed or is gone; share it again" }),
    };
  }
}
