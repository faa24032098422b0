// What the database holds of a transfer, and what users see of it.
import type { Id } from "../../protocol/json/codec.js";

/**
 * An upload is `sending` while chunks are due, `waiting` until its receiver asks or pays for more, and `relayed` once
 * the relay has had them all. A download is `asking` for its metadata, `waiting` for our consent, `receiving`, or
 * `ready` for standard output. Either ends as `done`, `failed` or `cancelled`.
 */
export type State = "sending" | "relayed" | "asking" | "waiting" | "receiving" | "ready" | Ending;
export type Ending = "done" | "failed" | "cancelled";

export interface Transfer {
  id: number;
  direction: "in" | "out";
  peer: Id;
  /** Its sender started it; otherwise it is of a shared file. */
  pushed: number;
  state: State;
  ended: number;
  /** What holds it up, or why it failed. */
  reason: string | null;
  /** The download has no room on the disk. With `holds`, neither it nor anything else is taken from its sender. */
  paused: number;
  holds: number;
  /** When it last moved. */
  updated: number;

  file: Id;
  name: string;
  /** For a part of a folder: the folders around it, joined by "/", and what it shares with the other parts. */
  folder: string | null;
  batch: string | null;
  /** It is an empty folder. */
  bare: number;
  hash: Id;
  size: number;
  /** How many chunks it has, and the bytes of those that have moved. */
  chunks: number;
  bytes: number;
  /** Atoms: the listed cost, the price that needs agreement, and the most that was agreed to. */
  cost: string;
  price: string;
  agreed: string;
  /** The bytes that it counts for in its sender's quota. */
  charge: number;

  /** Its name between Waypost clients, which tell each other how it goes. */
  token: string | null;
  /** With one, the chunks go beside the ratchet. */
  key: Uint8Array | null;
  /** Of the request for its metadata. */
  tag: number | null;
  /** An upload's receiver has been told of it; a download's sender says that the relay has every chunk. */
  announced: number;
  /** How often chunks had to move again: lost ones for an upload, damaged or unpayable ones for a download. */
  rounds: number;
  /** How often requests were repeated since a chunk last came. */
  retries: number;
  /** The upload's entry in the history. */
  event: number | null;

  /** The source of an upload, or the finished download. */
  path: string | null;
  /** A file of our own that goes with the transfer, in a folder that may be relative to the profile's. */
  root: string | null;
  part: string | null;
  partKey: Uint8Array | null;
  /** The name under which the user wants it in `root`, "" for its own, or "-" for standard output. */
  output: string | null;
  /** The folder that was made for its batch. */
  place: string | null;
}

export interface Chunk {
  transfer: number;
  position: number;
  start: number;
  size: number;
  hash: Uint8Array;
  /**
   * `idle`: an upload's is not asked for or not paid for; a download's comes when it comes.
   * `twin`: it is copied from an earlier chunk with the same hash.
   */
  state: "idle" | "due" | "asked" | "twin" | "moved";
  paid: number;
  /** A download's latest invoice for it. */
  invoice: string | null;
  /** The row of the outbox that carries an upload's chunk. */
  outbox: number | null;
}

export const SCHEMA = `
  CREATE TABLE transfers (id INTEGER PRIMARY KEY AUTOINCREMENT, direction TEXT NOT NULL, peer TEXT NOT NULL,
    pushed INTEGER NOT NULL, state TEXT NOT NULL, ended INTEGER NOT NULL DEFAULT 0, reason TEXT,
    paused INTEGER NOT NULL DEFAULT 0, holds INTEGER NOT NULL DEFAULT 0, updated INTEGER NOT NULL,
    file TEXT NOT NULL, name TEXT NOT NULL, folder TEXT, batch TEXT, bare INTEGER NOT NULL DEFAULT 0,
    hash TEXT NOT NULL DEFAULT '', size INTEGER NOT NULL DEFAULT 0, chunks INTEGER NOT NULL DEFAULT 0,
    bytes INTEGER NOT NULL DEFAULT 0, cost TEXT NOT NULL DEFAULT '0', price TEXT NOT NULL DEFAULT '0',
    agreed TEXT NOT NULL DEFAULT '0', charge INTEGER NOT NULL DEFAULT 0,
    token TEXT, key BLOB, tag INTEGER, announced INTEGER NOT NULL DEFAULT 0,
    rounds INTEGER NOT NULL DEFAULT 0, retries INTEGER NOT NULL DEFAULT 0, event INTEGER,
    path TEXT, root TEXT, part TEXT, partKey BLOB, output TEXT, place TEXT);
  CREATE INDEX transfers_by_state ON transfers (state, peer);
  CREATE INDEX transfers_open ON transfers (peer, direction, file, chunks, ended) WHERE NOT ended;
  CREATE INDEX transfers_by_token ON transfers (token, peer) WHERE token IS NOT NULL;
  CREATE INDEX transfers_by_batch ON transfers (batch, place) WHERE batch IS NOT NULL;
  CREATE INDEX transfers_littering ON transfers (id) WHERE ended AND part IS NOT NULL;
  CREATE INDEX transfers_charged ON transfers (peer, charge) WHERE charge > 0;
  CREATE TABLE chunks (transfer INTEGER NOT NULL, position INTEGER NOT NULL, start INTEGER NOT NULL, size INTEGER NOT NULL,
    hash BLOB NOT NULL, state TEXT NOT NULL, paid INTEGER NOT NULL DEFAULT 0, invoice TEXT, outbox INTEGER,
    PRIMARY KEY (transfer, position)) WITHOUT ROWID;
  CREATE INDEX chunks_by_state ON chunks (transfer, state, position)`;

/** The keys by which any result or event names a file. */
export interface FileFacts {
  file: Id;
  name: string;
  /** Where it lies in a folder that was sent, beginning with that folder's name. */
  folder?: string;
  size: number;
}

export interface TransferView extends FileFacts {
  transfer: number;
  direction: "in" | "out";
  /** The contact's ID and local name. */
  with: Id;
  nick: string;
  state: State | "paused";
  /** How much has been received, or given to the relay. */
  bytes: number;
  /** Atoms. */
  cost?: string;
  path?: string;
  reason?: string;
}

declare module "../events.js" {
  interface EventBodies {
    /** A download finished. `to` is on those that we sent. */
    file: FileFacts & { path?: string; to?: Id };
    /** A download waits for `file accept`. */
    "file-offer": FileFacts & { transfer: number; cost?: string; text: string };
  }
}

declare module "../notices.js" {
  interface NoticeBodies {
    transfer: TransferView;
  }
}

export const factsOf = ({ file, name, folder, size }: Transfer): FileFacts => ({
  file,
  name,
  ...(folder && { folder }),
  size,
});

/** What a file or a folder counts for in the quota beside its bytes, so that empty ones fill it too. */
const ENTRY_BYTES = 4096;

export const chargeFor = (size: number, depth: number): number => size + ENTRY_BYTES * (1 + depth);

export const labelOf = ({ name, folder }: { name: string; folder?: string | null }): string =>
  folder ? `${folder}/${name}` : name;
