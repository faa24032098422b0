import { unlink } from "node:fs/promises";
import { resolve } from "node:path";
import { HOUR } from "../../common/clock.js";
import { toHex } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";
import type { FileMetadata, Payload } from "../../protocol/messages.js";
import type { Value } from "../../storage/database.js";
import type { Core } from "../core.js";
import { Hook } from "../hook.js";
import type { Stored } from "./disk.js";
import { draftOf } from "./parts.js";
import { type Chunk, type Ending, factsOf, labelOf, SCHEMA, type Transfer, type TransferView } from "./records.js";

const MAX_REASON_LENGTH = 300;
export const MAX_TOKEN_LENGTH = 64;
/** The reference has no message for a transfer that fails, so its user gets a private message. */
const APOLOGIES = { name: "file apologies", count: 10, period: HOUR };

type Required = "direction" | "peer" | "pushed" | "state" | "file" | "name";
export type News = Omit<Payload<"ftsending">, "transfer">;

const roleOf = (direction: Transfer["direction"]) => (direction === "out" ? "sender" : "receiver");

/** A peer's own words for why. */
export const quoted = (reason = ""): string => reason.slice(0, MAX_REASON_LENGTH) || "no reason was given";

/** Every transfer in either direction, with its chunks: how they are stored, shown and ended. */
export class Transfers {
  /** Runs in the transaction, with the transfer as it was before. */
  readonly onEnded = new Hook<[transfer: Transfer]>();

  constructor(private readonly core: Core) {
    core.db.migrate("transfers", [SCHEMA]);
    core.contacts.onRemoved.add(({ id }) => {
      for (const transfer of this.all("peer = ? AND NOT ended", id))
        this.end(transfer, "failed", { reason: "they are no longer a contact" });
    });
  }

  get(id: number): Transfer | undefined {
    return this.core.db.get("SELECT * FROM transfers WHERE id = ?", id);
  }

  /** Undefined once it has ended. */
  open(id: number): Transfer | undefined {
    return this.first("id = ? AND NOT ended", id);
  }

  first(condition: string, ...values: Value[]): Transfer | undefined {
    return this.core.db.get(`SELECT * FROM transfers WHERE ${condition} LIMIT 1`, ...values);
  }

  all(condition: string, ...values: Value[]): Transfer[] {
    return this.core.db.all(`SELECT * FROM transfers WHERE ${condition}`, ...values);
  }

  /** The newest open transfer of a file that also meets `condition`. */
  ofFile(direction: Transfer["direction"], peer: Id, file: string, condition: string): Transfer | undefined {
    const open = "peer = ? AND direction = ? AND file = ? AND NOT ended";
    return this.first(`${open} AND ${condition} ORDER BY +id DESC`, peer, direction, file);
  }

  /** The open transfer that a Waypost peer means. */
  named(direction: Transfer["direction"], peer: Id, token: string): Transfer | undefined {
    return this.first("token = ? AND peer = ? AND +direction = ? AND NOT ended", token, peer, direction);
  }

  /** The numbers of the oldest few that match, for one contact. */
  foremost(peer: Id, condition: string, count: number): number[] {
    const sql = `SELECT id FROM transfers WHERE peer = ? AND ${condition} ORDER BY id LIMIT ?`;
    return this.core.db.all<{ id: number }>(sql, peer, count).map(({ id }) => id);
  }

  add(fields: Pick<Transfer, Required> & Partial<Transfer>): Transfer {
    const given = Object.entries({ ...fields, updated: this.core.clock.now() });
    const sql = `INSERT INTO transfers (${given.map(([column]) => column)}) VALUES (${given.map(() => "?")})`;
    const { lastInsertRowid } = this.core.db.run(sql, ...given.map(([, value]) => value));
    return this.#changed(Number(lastInsertRowid));
  }

  update({ id }: Pick<Transfer, "id">, changes: Partial<Transfer>): Transfer {
    const columns = Object.keys(changes).map((column) => `${column} = ?`);
    this.core.db.run(`UPDATE transfers SET ${columns} WHERE id = ?`, ...Object.values(changes), id);
    return this.#changed(id);
  }

  /** Stores what the metadata says of a transfer, with each chunk in `state`. */
  describe(transfer: Transfer, { size, hash, cost, manifest }: FileMetadata, state: Chunk["state"]): Transfer {
    const sql = "INSERT INTO chunks (transfer, position, start, size, hash, state) VALUES (?, ?, ?, ?, ?, ?)";
    let start = 0;
    manifest.forEach((chunk, position) => {
      this.core.db.run(sql, transfer.id, position, start, chunk.size, chunk.hash, state);
      start += chunk.size;
    });
    return this.update(transfer, { size, hash, cost: String(cost), chunks: manifest.length });
  }

  chunk({ id }: Pick<Transfer, "id">, position: number): Chunk | undefined {
    return this.core.db.get("SELECT * FROM chunks WHERE transfer = ? AND position = ?", id, position);
  }

  /** In order, from a position on. */
  chunks({ id }: Transfer, state: Chunk["state"], limit = -1, from = 0): Chunk[] {
    const sql = `SELECT * FROM chunks INDEXED BY chunks_by_state WHERE transfer = ? AND state = ? AND position >= ?
      ORDER BY position LIMIT ?`;
    return this.core.db.all(sql, id, state, from, limit);
  }

  allChunks({ id }: Transfer): Chunk[] {
    return this.core.db.all("SELECT * FROM chunks WHERE transfer = ? ORDER BY position", id);
  }

  has(transfer: Transfer, state: Chunk["state"]): boolean {
    return this.chunks(transfer, state, 1).length > 0;
  }

  /** Changes a chunk, and keeps its transfer's count of bytes in step. Does nothing once the transfer has ended. */
  mark(
    { transfer: id, position }: Chunk,
    changes: Partial<Pick<Chunk, "state" | "paid" | "invoice" | "outbox">>,
  ): void {
    const { db, clock } = this.core;
    const before = this.chunk({ id }, position);
    if (!before) return;
    const { state, paid, invoice, outbox, size } = { ...before, ...changes };
    const sql = "UPDATE chunks SET state = ?, paid = ?, invoice = ?, outbox = ? WHERE transfer = ? AND position = ?";
    db.run(sql, state, paid, invoice, outbox, id, position);
    const counted = (state: Chunk["state"]) => Number(state === "moved" || state === "twin");
    const gained = counted(state) - counted(before.state);
    if (!gained) return;
    db.run("UPDATE transfers SET bytes = bytes + ?, updated = ? WHERE id = ?", gained * size, clock.now(), id);
    this.#changed(id);
  }

  /** Through a ratchet, equal chunks move and are paid for once, so that none comes after the file is whole. */
  findTwins(transfer: Transfer): void {
    const seen = new Set<string>();
    for (const chunk of this.chunks(transfer, "due")) {
      if (seen.has(toHex(chunk.hash))) this.mark(chunk, { state: "twin" });
      seen.add(toHex(chunk.hash));
    }
  }

  /** The chunk that a twin is copied from. */
  originalOf({ transfer, hash }: Chunk): Chunk {
    return this.core.db.get(
      "SELECT * FROM chunks WHERE transfer = ? AND hash = ? ORDER BY position LIMIT 1",
      transfer,
      hash,
    ) as Chunk;
  }

  rootOf({ root }: Transfer): string {
    return resolve(this.core.folder, root as string);
  }

  /** Where its bytes lie while it is open. */
  storedOf(transfer: Transfer): Stored {
    const { path, part, partKey } = transfer;
    return part ? { path: resolve(this.rootOf(transfer), part), key: partKey } : { path: path as string };
  }

  /** Tells the other side, if it runs Waypost. */
  tell({ peer, direction, token }: Pick<Transfer, "peer" | "direction" | "token">, news: News): void {
    if (token === null || !this.core.contacts.get(peer)?.waypost) return;
    this.core.outbox.send(peer, direction === "out" ? "ftsending" : "ftreceiving", { transfer: token, ...news });
  }

  /** Answers news of a transfer that we do not have, so that the other side does not wait for it. */
  disown(direction: Transfer["direction"], peer: Id, token: string): void {
    const reason = `its ${roleOf(direction)} has no record of it`;
    this.tell({ peer, direction, token: token.slice(0, MAX_TOKEN_LENGTH) }, { state: "failed", reason });
  }

  /** Tells the other side, whatever it runs, that a transfer is over. */
  apologise(
    transfer: Pick<Transfer, "peer" | "direction" | "token" | "name">,
    state: Exclude<Ending, "done">,
    reason: string,
  ): void {
    const { peer, token, name } = transfer;
    const message = `[automatic message] The transfer of "${name}" has stopped: ${reason}.`;
    if (token !== null) this.tell(transfer, { state, reason });
    else if (this.core.limits.allow(peer, APOLOGIES)) this.core.outbox.send(peer, "pm", { mode: 0, message });
  }

  /** Gives up, and tells both sides why. The reason goes to the peer, so it names no local path. */
  fail({ id }: Transfer, reason: string): void {
    this.core.db.transaction(() => {
      const transfer = this.open(id);
      if (!transfer) return;
      this.core.events.warn(this.failureOf(this.#stop(transfer, "failed", reason)), transfer.peer);
    });
  }

  /** Like `fail`; but the reference never says that it has a file, so one that was given every chunk is taken to. */
  giveUp(transfer: Transfer, reason: string): void {
    if (transfer.state === "relayed" && transfer.token === null) this.end(transfer, "done");
    else this.fail(transfer, reason);
  }

  cancel(transfer: Transfer): Transfer {
    return this.#stop(transfer, "cancelled", `its ${roleOf(transfer.direction)} cancelled it`);
  }

  /** The other side has given up. */
  failedThere(transfer: Transfer, { state, reason }: News): void {
    const outcome = state === "cancelled" ? state : "failed";
    this.end(transfer, outcome, { reason: quoted(reason) });
    this.core.events.warn(`${this.title(transfer)} has stopped: ${quoted(reason)}`, transfer.peer);
  }

  /** Says once what holds a transfer up; the other side gets `theirs`, if that is given. */
  explain({ id }: Transfer, reason: string, theirs?: string): void {
    const transfer = this.open(id);
    if (!transfer || transfer.reason === reason) return;
    this.core.db.transaction(() => {
      this.update(transfer, { reason });
      this.core.events.warn(`${this.title(transfer)} is held up: ${reason}`, transfer.peer);
      if (theirs) this.tell(transfer, { state: "held", reason: theirs });
    });
  }

  /** Erases its keys, its chunks and, once that is on disk, its part. */
  end(transfer: Transfer, state: Ending, changes: Partial<Transfer> = {}): Transfer {
    const { db, clock, events } = this.core;
    db.run("DELETE FROM chunks WHERE transfer = ?", transfer.id);
    const cleared = {
      key: null,
      partKey: null,
      reason: null,
      paused: 0,
      holds: 0,
      ...(state !== "done" && { charge: 0 }),
    };
    const ended = this.update(transfer, { ...cleared, state, ended: 1, updated: clock.now(), ...changes });
    if (transfer.event !== null && (state !== "done" || transfer.token !== null))
      events.settle(transfer.event, state === "done" ? "confirmed" : "failed");
    this.onEnded.run(transfer);
    this.removePart(ended);
    return ended;
  }

  /** For a transfer that has ended. */
  removePart(transfer: Transfer): void {
    if (!transfer.part) return;
    const { db } = this.core;
    const { path } = this.storedOf(transfer);
    db.afterCommit(() =>
      this.core.background(async () => {
        await db.durable();
        // Its folder may be gone, or may never have been made.
        for (const litter of [path, draftOf(path)])
          await unlink(litter).catch((error) => /^ENO(ENT|TDIR)$/.test(error.code) || Promise.reject(error));
        db.run("UPDATE transfers SET part = NULL WHERE id = ?", transfer.id);
      }),
    );
  }

  title(transfer: Transfer): string {
    const way = transfer.direction === "out" ? "to" : "from";
    return `the transfer of ${labelOf(transfer)} ${way} ${this.core.contacts.nameOf(transfer.peer)}`;
  }

  /** For our own user, of a transfer that has failed or was cancelled. */
  failureOf(transfer: Transfer): string {
    const { state, direction, pushed, reason } = transfer;
    const again = direction === "in" ? "ask for it again" : pushed && "send it again";
    const next = state === "failed" && again ? `; once that is put right, ${again}` : "";
    return `${this.title(transfer)} failed: ${reason}${next}`;
  }

  view(transfer: Transfer): TransferView {
    const { id, direction, peer, state, paused, bytes, price, path, reason } = transfer;
    return {
      transfer: id,
      direction,
      with: peer,
      nick: this.core.contacts.nameOf(peer),
      ...factsOf(transfer),
      state: paused ? "paused" : state,
      bytes,
      ...(price !== "0" && { cost: price }),
      ...(path && { path }),
      ...(reason && { reason }),
    };
  }

  #stop(transfer: Transfer, state: Exclude<Ending, "done">, reason: string): Transfer {
    // The reference keeps nothing for a file that we were fetching, and no peer knows of a push before its offer.
    const known = transfer.direction === "out" ? transfer.announced : transfer.pushed || transfer.token !== null;
    if (known) this.apologise(transfer, state, reason);
    return this.end(transfer, state, { reason });
  }

  #changed(id: number): Transfer {
    const transfer = this.get(id) as Transfer;
    this.core.db.afterCommit(() => this.core.notices.post("transfer", this.view(transfer), String(id)));
    return transfer;
  }
}
