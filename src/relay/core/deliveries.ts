// One session's subscriptions, and the blobs that it is owed. Blobs go out in the order in which their RVs were
// added, small and large ones each in a lane of their own.
import { SECOND, seconds } from "../../common/clock.js";
import { protocolError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { encodeCommand } from "../../protocol/session/commands.js";
import { maxBlobBytes } from "../../protocol/session/properties.js";
import { type BlobInfo, LARGE_BLOB } from "../store/interface.js";
import type { Claim } from "./buffers.js";
import type { Context } from "./context.js";
import type { Origin } from "./gate.js";
import type { Link } from "./link.js";
import { Lookups } from "./lookups.js";
import type { Seat } from "./subscribers.js";

/** Small blobs are read ahead up to this many bytes, and sent while fewer than this wait for the peer. */
const WINDOW = 128 * 1024;
const MAX_READ_AHEAD = 256;
/** What a session that waits to send a large blob counts for, which bounds how many can wait. */
const WAITING_COST = 64 * 1024;

interface Owed extends BlobInfo {
  /** The number of the subscription that it is owed to. */
  order: number;
  data: Uint8Array | undefined;
}

/** Where in a lane the blob for this subscription is, or belongs. */
function placeIn(lane: Owed[], order: number): number {
  let [low, high] = [0, lane.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((lane[middle] as Owed).order < order) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Deliveries {
  /** The client takes large blobs without base64. */
  bulk = false;
  readonly #seat: Seat<Deliveries>;
  /** Subscriptions are numbered in the order of their Adds. */
  #lastOrder = 0;
  readonly #lookups: Lookups;
  /** What each subscription is owed or was sent, so that nothing goes twice. */
  readonly #known = new Map<Id, Owed>();
  readonly #small: Owed[] = [];
  readonly #large: Owed[] = [];
  /** By tag. */
  readonly #unacked = new Map<number, Owed>();
  #largeUnacked = 0;
  #cachedBytes = 0;
  #loadingSmall = false;
  #loadingLarge = false;
  #claim: Claim | undefined;
  /** Set while a failed store or the bandwidth limit holds everything back. */
  #cancelRest: (() => void) | undefined;

  constructor(
    private readonly context: Context,
    private readonly link: Link,
    private readonly origin: Origin,
  ) {
    this.#seat = context.subscribers.join(this);
    this.#lookups = new Lookups(context, (blobs) => {
      for (const blob of blobs) this.offer(blob);
      link.wake();
    });
  }

  get subscriptions(): number {
    return this.#seat.count;
  }

  get held(): number {
    return this.#cachedBytes + (this.#claim?.granted === false ? WAITING_COST : 0);
  }

  get awaitsAcks(): boolean {
    return this.#unacked.size > 0;
  }

  /** Every blob known to be owed has been sent. */
  get caughtUp(): boolean {
    return this.#lookups.idle && !this.#small.length && !this.#large.length;
  }

  has(rv: Id): boolean {
    return this.#orderOf(rv) !== undefined;
  }

  /** Takes the RVs over from any other session. Adding an RV again sends its blob again. */
  add(rvs: readonly Id[]): void {
    const { subscribers } = this.context;
    for (const rv of rvs) {
      subscribers.get(rv)?.delete(rv);
      subscribers.add(this.#seat, rv, ++this.#lastOrder);
      this.#lookups.add(rv, this.#lastOrder);
    }
  }

  /** Does nothing to an RV that is not this session's. */
  delete(rv: Id): void {
    if (!this.context.subscribers.delete(this.#seat, rv)) return;
    this.#lookups.delete(rv);
    this.#forget(rv);
  }

  /** Looks in the store again, under one RV or under all. */
  recheck(rv?: Id): void {
    for (const each of rv ? [rv] : this.context.subscribers.rvsOf(this.#seat))
      this.#lookups.add(each, this.#orderOf(each) ?? Infinity);
    this.link.wake();
  }

  /** A blob is in the store. Its `data`, if at hand, spares reading it back. */
  offer({ rv, size, time }: BlobInfo, data?: Uint8Array): void {
    const { shelf, settings, buffers } = this.context;
    const order = this.#orderOf(rv);
    if (order === undefined || this.#known.get(rv)?.time === time) return;
    // One from before the size limit was lowered would end every session that it was sent to.
    if (time < shelf.oldest || size > maxBlobBytes(settings)) return;
    const owed: Owed = { rv, size, time, order, data: undefined };
    this.#forget(rv);
    this.#known.set(rv, owed);
    const lane = this.#laneOf(owed);
    lane.splice(placeIn(lane, order), 0, owed);
    if (data && size > LARGE_BLOB) this.#sendLarge(owed, data);
    else if (data && this.#cachedBytes < WINDOW && !buffers.tight) this.#cache(owed, data);
    this.link.wake();
  }

  /** A blob that the client could not take stays in the store, and is sent again when its RV is added again. */
  acknowledge(tag: number, taken: boolean): void {
    const { store, shelf, counts, fault } = this.context;
    const owed = this.#unacked.get(tag);
    if (!owed) throw protocolError("an ack answers no delivery");
    this.#unacked.delete(tag);
    if (owed.size > LARGE_BLOB) {
      this.#largeUnacked--;
      this.link.proven = true;
    }
    this.link.wake();
    if (!taken) return;
    if (this.#known.get(owed.rv) === owed) this.#known.delete(owed.rv);
    counts.acks++;
    shelf.removed(owed.size);
    store.remove(owed.rv, owed.time).catch(fault);
  }

  /** Sends what it can, and starts reading what comes next. */
  pump(): void {
    this.#lookups.start();
    this.#sendLarge();
    this.#sendSmall();
    this.#loadSmall();
    // A large blob may have been waiting for the small ones before it.
    this.#sendLarge();
  }

  stop(): void {
    this.context.subscribers.leave(this.#seat);
    this.#known.clear();
    this.#small.length = this.#large.length = 0;
    this.#lookups.stop();
    this.#cancelRest?.();
    this.#releaseClaim();
  }

  #orderOf(rv: Id): number | undefined {
    return this.context.subscribers.orderOf(this.#seat, rv);
  }

  #laneOf({ size }: Owed): Owed[] {
    return size > LARGE_BLOB ? this.#large : this.#small;
  }

  #forget(rv: Id): void {
    const owed = this.#known.get(rv);
    if (!owed) return;
    this.#known.delete(rv);
    const lane = this.#laneOf(owed);
    const at = placeIn(lane, owed.order);
    if (lane[at] === owed) lane.splice(at, 1);
    this.#uncache(owed);
    this.link.wake();
  }

  /** The first blob of a lane, unless something holds it back. */
  #next(lane: Owed[]): Owed | undefined {
    const owed = lane[0];
    if (!owed || owed.order >= this.#lookups.firstOpen || this.#cancelRest) return undefined;
    const wait = this.origin.download?.wait;
    if (!wait) return owed;
    this.context.counts.maxbandwidthperaddress++;
    this.#rest(wait);
    return undefined;
  }

  /** A client may hold its acks until an earlier blob has come, so the last tag is kept for the earliest. */
  #hasTag(owed: Owed, otherLane: Owed[]): boolean {
    const kept = (otherLane[0]?.order ?? Infinity) < owed.order;
    return this.#unacked.size + Number(kept) < this.context.settings.tagdepth;
  }

  #sendSmall(): void {
    for (let owed = this.#next(this.#small); owed?.data; owed = this.#next(this.#small)) {
      if (!this.#hasTag(owed, this.#large) || this.link.output.backlog >= WINDOW) return;
      this.#small.shift();
      this.#send(owed, owed.data);
      this.#uncache(owed);
    }
  }

  #loadSmall(): void {
    const first = this.#small[0];
    if (!first || first.data || this.#loadingSmall || this.#cancelRest || this.link.output.backlog >= WINDOW) return;
    const room = this.context.buffers.tight ? 0 : WINDOW - this.#cachedBytes;
    const batch: Owed[] = [];
    let bytes = 0;
    for (const owed of this.#small.slice(0, MAX_READ_AHEAD)) {
      if (owed.data) continue;
      if (batch.length && bytes + owed.size > room) break;
      batch.push(owed);
      bytes += owed.size;
    }
    if (!batch.length) return;
    this.#loadingSmall = true;
    this.#cachedBytes += bytes;
    void this.#load(batch, (owed, data) => this.#cache(owed, data)).then(() => {
      this.#loadingSmall = false;
      this.#cachedBytes -= bytes;
      this.link.wake();
    });
  }

  /** Starts the next large blob on its way. If that is `fresh`, its bytes are `data`. */
  #sendLarge(fresh?: Owed, data?: Uint8Array): void {
    const { settings, buffers } = this.context;
    if (this.#loadingLarge || this.link.output.hasLarge) return;
    const owed = this.#next(this.#large);
    const hasTag = owed && this.#hasTag(owed, this.#small) && this.#largeUnacked < settings.tagdepth / 2;
    const bytes = hasTag ? Math.ceil((owed.size * 4) / 3) : 0;
    if (this.#claim?.bytes !== bytes) this.#releaseClaim();
    if (!owed || !bytes) return;
    this.#claim ??= buffers.claim(this.link, bytes);
    const claim = this.#claim;
    if (!claim.granted) return;

    const send = (payload: Uint8Array) => {
      if (!this.#hasTag(owed, this.#small)) return;
      this.#large.splice(this.#large.indexOf(owed), 1);
      this.#claim = undefined;
      this.#largeUnacked++;
      this.#send(owed, payload, claim);
    };
    if (owed === fresh && data) {
      send(data);
      return;
    }
    claim.movedAt = Infinity;
    this.#loadingLarge = true;
    const sendAndFree = (_: Owed, payload: Uint8Array) => {
      send(payload);
      this.context.free(payload);
    };
    void this.#load([owed], sendAndFree).then(() => {
      this.#loadingLarge = false;
      this.link.wake();
    });
  }

  async #load(batch: Owed[], loaded: (owed: Owed, data: Uint8Array) => void): Promise<void> {
    try {
      const blobs = new Map((await this.context.store.get(batch.map(({ rv }) => rv))).map((blob) => [blob.rv, blob]));
      for (const owed of batch) {
        const blob = blobs.get(owed.rv);
        if (this.#known.get(owed.rv) !== owed) continue;
        if (blob?.time === owed.time) loaded(owed, blob.data);
        else this.#forget(owed.rv);
      }
    } catch (error) {
      this.context.fault(error);
      this.#rest(SECOND);
    }
  }

  #send(owed: Owed, data: Uint8Array, claim?: Claim): void {
    const { counts } = this.context;
    let tag = 0;
    while (this.#unacked.has(tag)) tag++;
    this.#unacked.set(tag, owed);
    const payload = { Payload: data, RV: owed.rv, Timestamp: seconds(owed.time), Error: "" };
    const frame = encodeCommand("pushroutedmessage", tag, payload, this.bulk);
    this.origin.download?.spend(frame.length);
    this.link.send(frame, claim);
    counts.deliveries++;
    counts.delivered_bytes += owed.size;
  }

  #cache(owed: Owed, data: Uint8Array): void {
    owed.data = data;
    this.#cachedBytes += owed.size;
  }

  #uncache(owed: Owed): void {
    if (owed.data) this.#cachedBytes -= owed.size;
    owed.data = undefined;
  }

  #releaseClaim(): void {
    if (this.#claim) this.context.buffers.release(this.#claim);
    this.#claim = undefined;
  }

  #rest(ms: number): void {
    if (this.link.ended) return;
    this.#cancelRest ??= this.context.clock.after(ms, () => {
      this.#cancelRest = undefined;
      this.link.wake();
    });
  }
}
