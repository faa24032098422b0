import { promisify } from "node:util";
import { SECOND } from "../../common/clock.js";
import { codeOf, type WaypostError } from "../../common/errors.js";
import { concat, deflate, discard, equalBytes, sha256, toHex } from "../../crypto/primitives.js";
import { chunkPoint, sealChunk } from "../../protocol/file-chunks.js";
import { CHUNK_BYTES, describeFile } from "../../protocol/files.js";
import type { Id } from "../../protocol/json/codec.js";
import type { RelaySession } from "../../protocol/session/relay-session.js";
import type { Core } from "../core.js";
import { Backoff } from "../delivery/backoff.js";
import { Hook } from "../hook.js";
import { readAt } from "./disk.js";
import { type Chunk, factsOf, type Transfer } from "./records.js";
import { type News, quoted, type Transfers } from "./transfers.js";

/** Chunks on their way to the relay, over all uploads. A chat message waits behind at most these. */
const MAX_IN_FLIGHT = 4;
/** On a link where a chunk takes longer than this, fewer go at once. */
const SLOW_PUSH = SECOND;
/** One contact's uploads that take turns; its others wait for them. */
const MAX_SHARING = 8;
/** How often a receiver may ask for lost chunks of one file. */
export const MAX_ROUNDS = 10;
const SAMPLE = { pieces: 4, bytes: 1024, ratio: 0.9 };

/** The chunk, or its zlib stream if a trial on a sample says that this will be shorter. */
async function packed(chunk: Uint8Array): Promise<Uint8Array> {
  const step = Math.max(SAMPLE.bytes, Math.floor(chunk.length / SAMPLE.pieces));
  const sample = concat(
    Array.from({ length: SAMPLE.pieces }, (_, i) => chunk.subarray(i * step, i * step + SAMPLE.bytes)),
  );
  if (deflate(sample).length >= SAMPLE.ratio * sample.length) return chunk;
  const zlib = process.getBuiltinModule("node:zlib");
  const stream = await promisify(zlib.deflate)(chunk, { level: 1, chunkSize: chunk.length + SAMPLE.bytes });
  return stream.length < chunk.length ? stream : chunk;
}

/** Moves the chunks that are due to the relay, straight from their source, for pushed and shared files alike. */
export class Uploads {
  /** The source of this upload is not what it was. Runs in a transaction. */
  readonly onSpoilt = new Hook<[upload: Transfer]>();
  /** A chunk that has a price was asked for, and its source is sound. Runs in a transaction. */
  readonly onUnpaid = new Hook<[upload: Transfer, chunk: Chunk]>();
  #inFlight = new Set<string>();
  /** Every large buffer that is dropped brings a full collection nearer. */
  #spareBuffers: Uint8Array[] = [];
  #limit = MAX_IN_FLIGHT;
  #lastServed = 0;
  #wakes = 0;
  #work: Backoff;

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
  ) {
    this.#work = new Backoff(core, () => this.#pump());
    core.link.onConnect.add(() => this.wake());
    core.receiver.on("ftreceiving", (news, from) => {
      const upload = transfers.named("out", from.id, news.transfer);
      if (upload) this.#heard(upload, news);
      else if (news.state === "missing") transfers.disown("out", from.id, news.transfer);
    });
    core.contacts.onEstablished.add(({ id }, { isNew }) => {
      if (!isNew) this.#startOver(id);
      this.wake();
    });
  }

  get problem(): WaypostError | undefined {
    return this.#work.problem;
  }

  retryNow(): void {
    if (this.problem) this.#work.retryNow();
  }

  wake(): void {
    this.core.db.afterCommit(() => (this.problem ? this.#work.request() : this.#pump()));
  }

  /** Sends these chunks, for the first time or again. */
  want(upload: Transfer, chunks: Chunk[]): void {
    for (const chunk of chunks) this.transfers.mark(chunk, { state: "due" });
    this.transfers.update(upload, { state: "sending" });
    this.wake();
  }

  #heard(upload: Transfer, news: News): void {
    const { transfers } = this;
    if (news.state === "done") transfers.end(upload, "done", { bytes: upload.size });
    else if (news.state === "failed" || news.state === "cancelled") transfers.failedThere(upload, news);
    else if (news.state === "held") transfers.explain(upload, quoted(news.reason));
    else if (news.state === "receiving") transfers.update(upload, { reason: null });
    else if (news.state === "missing" && upload.key) {
      const chunks = [...new Set(news.missing)].flatMap((position) => transfers.chunk(upload, position) ?? []);
      if (upload.rounds >= MAX_ROUNDS) transfers.fail(upload, `chunks were lost on the way ${MAX_ROUNDS} times`);
      else this.want(transfers.update(upload, { rounds: upload.rounds + 1 }), chunks);
    }
  }

  /** After a reset, nothing tells us which chunks came through the old ratchet, so all go again. */
  #startOver(peer: Id): void {
    const { transfers } = this;
    for (const upload of transfers.all("state = 'sending' AND peer = ? AND pushed AND key IS NULL", peer)) {
      for (const chunk of transfers.allChunks(upload)) transfers.mark(chunk, { state: "due", outbox: null });
      transfers.update(upload, { announced: 0 });
    }
  }

  /** A step that ends an upload wakes this again, which must not nest ten thousand deep. */
  #pump(): void {
    if (this.#wakes++) return;
    try {
      for (let seen = 0; seen < this.#wakes; ) {
        seen = this.#wakes;
        this.#startSome();
      }
    } catch (error) {
      this.#work.failed(error);
    } finally {
      this.#wakes = 0;
    }
  }

  #startSome(): void {
    const { db, link, closing, ratchets } = this.core;
    const { session } = link;
    if (!session || closing.aborted || this.#inFlight.size >= this.#limit) return;
    const receivers = `SELECT id FROM contacts
      WHERE EXISTS (SELECT 1 FROM transfers WHERE state = 'sending' AND peer = contacts.id)`;
    const turns = db
      .all<{ id: Id }>(receivers)
      .filter(({ id }) => ratchets.active(id))
      .flatMap(({ id }) => this.transfers.foremost(id, "state = 'sending'", MAX_SHARING))
      .sort((a, b) => Number(a <= this.#lastServed) - Number(b <= this.#lastServed) || a - b);
    for (let id = turns.shift(); id && this.#inFlight.size < this.#limit; id = turns.shift())
      if (this.#step(session, id)) turns.push(id);
  }

  /** Starts an upload's next chunk; false if it has none. */
  #step(session: RelaySession, id: number): boolean {
    const { transfers } = this;
    const listed = transfers.first("id = ? AND state = 'sending'", id);
    const upload = listed && (listed.announced ? listed : this.core.db.transaction(() => this.#offer(listed)));
    if (!upload) return false;
    // A Waypost receiver needs no chunk of an empty file.
    const due = upload.key && !upload.size ? [] : transfers.chunks(upload, "due", MAX_IN_FLIGHT + 1);
    if (!due.length) this.core.db.transaction(() => this.#rest(upload));
    const nameOf = ({ position }: Chunk) => `${id} ${position}`;
    const chunk = due.find((each) => !this.#inFlight.has(nameOf(each)));
    if (!chunk) return false;
    this.#lastServed = id;
    this.#inFlight.add(nameOf(chunk));
    this.core.background(async () => {
      const buffer = this.#spareBuffers.pop() ?? Buffer.allocUnsafe(CHUNK_BYTES);
      try {
        await this.#move(session, upload, chunk, buffer);
        this.#work.succeeded();
      } catch (error) {
        this.#work.failed(error);
        // A failure that earns no pause is the connection's, and only a new one is worth another try.
        if (!this.problem) await this.#sessionOver(session);
      }
      this.#spareBuffers.push(buffer);
      this.#inFlight.delete(nameOf(chunk));
      this.wake();
    });
    return true;
  }

  #sessionOver(session: RelaySession): Promise<unknown> {
    const { changes, link, closing } = this.core;
    void session.close();
    return changes.until(() => link.session !== session, closing);
  }

  /** Only now is it certain which program the contact runs. Undefined if the upload does not start yet, or at all. */
  #offer(upload: Transfer): Transfer | undefined {
    const { me, contacts, outbox, random } = this.core;
    const { transfers } = this;
    const { peer, file, name, folder, batch, bare } = upload;
    const hashes = transfers.allChunks(upload).map(({ hash }) => hash);
    const metadata = describeFile(me, name, { ...upload, hashes });
    if (contacts.get(peer)?.waypost) {
      const terms = { transfer: toHex(random(12)), key: random(32) };
      const place = folder && batch ? { batch, folders: folder.split("/"), bare: bare ? true : undefined } : {};
      outbox.send(peer, "ftsendfile", { metadata, waypost: { ...terms, ...place } });
      return transfers.update(upload, { announced: 1, token: terms.transfer, key: terms.key });
    }
    if (bare) {
      transfers.end(upload, "done");
      this.wake();
      return undefined;
    }
    // Chunks through a ratchet name only their file, so two pushes of one file take turns.
    if (transfers.ofFile("out", peer, file, "announced")) return undefined;
    outbox.send(peer, "ftsendfile", { metadata });
    transfers.findTwins(upload);
    return transfers.update(upload, { announced: 1 });
  }

  async #move(session: RelaySession, upload: Transfer, chunk: Chunk, buffer: Uint8Array): Promise<void> {
    const { db, clock, link, closing } = this.core;
    const { key, peer } = upload;
    const data = chunk.outbox === null ? await this.#read(upload, chunk, buffer) : undefined;
    if (!this.transfers.open(upload.id)) return;
    if (upload.cost !== "0" && !chunk.paid) {
      db.transaction(() => {
        if (this.transfers.chunk(upload, chunk.position)?.paid) return;
        this.transfers.mark(chunk, { state: "idle" });
        this.onUnpaid.run(upload, chunk);
      });
      return;
    }
    const started = clock.now();
    if (key && data) {
      const content = await packed(data);
      const blob = sealChunk(key, chunk.position, content, content === data ? chunk.hash : undefined);
      // The key must outlive any chunk that is sealed under it.
      await db.durable();
      closing.throwIfAborted();
      await link.postage.push(session, { rv: chunkPoint(key, chunk.position), blob, peer, purpose: "ftgetchunkreply" });
      discard(blob);
    } else if (!(await this.#throughRatchet(session, upload, chunk, data))) return;
    const change = clock.now() - started > SLOW_PUSH ? -1 : 1;
    this.#limit = Math.max(1, Math.min(MAX_IN_FLIGHT, this.#limit + change));
    db.transaction(() => {
      const now = this.transfers.open(upload.id);
      // Meanwhile it may have been started over, or asked for anew under another key.
      if (now?.announced && now.token === upload.token) this.transfers.mark(chunk, { state: "moved", outbox: null });
    });
  }

  /** Queues the chunk unless an earlier process has, and waits for the relay to hold it. False if that is in doubt. */
  async #throughRatchet(session: RelaySession, upload: Transfer, chunk: Chunk, data?: Uint8Array): Promise<boolean> {
    const { db, outbox, ratchets, changes, link, closing } = this.core;
    const { peer, file: file_id } = upload;
    if (!ratchets.active(peer) || !this.transfers.get(upload.id)?.announced) return false;
    const row =
      chunk.outbox ??
      db.transaction(() => {
        const payload = { file_id, index: chunk.position, chunk: data as Uint8Array, tag: 0 };
        const row = outbox.send(peer, "ftgetchunkreply", payload, { kind: "once" });
        this.transfers.mark(chunk, { outbox: row });
        return row;
      });
    await changes.until(() => !outbox.stateOf(row) || link.session !== session, closing);
    return (
      !outbox.stateOf(row) &&
      ratchets.active(peer) !== undefined &&
      this.transfers.chunk(upload, chunk.position)?.outbox === row
    );
  }

  /** Fails the upload unless the source still has the bytes that were signed. */
  async #read(upload: Transfer, { start, size, hash }: Chunk, buffer: Uint8Array): Promise<Uint8Array | undefined> {
    let why = "the file was changed after it was offered";
    try {
      const data = await readAt(this.transfers.storedOf(upload), start, buffer.subarray(0, size));
      if (equalBytes(sha256(data), hash)) return data;
    } catch (error) {
      if (/^E[MN]FILE$/.test(codeOf(error))) throw error;
      why = codeOf(error) === "ENOENT" ? "the file was moved or deleted" : `the file cannot be read (${codeOf(error)})`;
    }
    this.core.db.transaction(() => {
      this.transfers.fail(upload, why);
      this.onSpoilt.run(upload);
    });
    return undefined;
  }

  /** No chunk is due any more. */
  #rest(upload: Transfer): void {
    const { transfers } = this;
    const { events } = this.core;
    const { peer, pushed, bare, key, path } = upload;
    this.wake();
    if (transfers.has(upload, "idle")) {
      transfers.update(upload, { state: "waiting" });
      return;
    }
    let { event } = upload;
    if (pushed && !bare && event === null) {
      const body = { ...factsOf(upload), ...(path && { path }), to: peer };
      event = events.append("file", body, { conversation: peer, outgoing: true });
      events.settle(event, "relayed");
    }
    const relayed = transfers.update(upload, { state: "relayed", event });
    if (key) transfers.tell(relayed, { state: "sent" });
    else if (pushed) transfers.end(relayed, "done");
  }
}
