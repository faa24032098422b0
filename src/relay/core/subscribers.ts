// The one subscriber of each RV. A relay holds millions, and in Maps each would take three times the memory and be
// walked by every full collection. So this is a chained hash table in typed arrays, whose rows are reused but never freed.
import { randomBytes, toHex } from "../../crypto/primitives.js";
import type { Id } from "../../protocol/json/codec.js";

const RV_WORDS = 8;
/** A row's 32-bit words after its RV. `CHAIN` links a bucket, or the free rows; `PREVIOUS` and `NEXT` a seat's rows. */
const [ORDER, SEAT, CHAIN, PREVIOUS, NEXT] = [8, 10, 11, 12, 13];
const ROW_WORDS = 14;
const PAGE_BITS = 12;
const PAGE_ROWS = 1 << PAGE_BITS;
/** Row 0 is never used. */
const NONE = 0;
const WORD = 2 ** 32;

/** One session's place in the table. */
export interface Seat<Holder> {
  readonly holder: Holder;
  readonly number: number;
  /** Its subscriptions. */
  count: number;
  first: number;
}

export class Subscribers<Holder> {
  size = 0;
  readonly #pages: Uint32Array[] = [];
  #buckets = new Uint32Array(PAGE_ROWS);
  #rows = 1;
  #free = NONE;
  readonly #seats: (Seat<Holder> | undefined)[] = [];
  readonly #freeSeats: number[] = [];
  /** Tabulation hashing with secret tables, since clients choose the RVs and could otherwise fill one bucket. */
  readonly #salt = new Uint32Array(Uint8Array.from(randomBytes(4 * 256 * 4 * RV_WORDS)).buffer);
  /** The RV that was last looked for. */
  readonly #key = new Uint32Array(RV_WORDS);

  join(holder: Holder): Seat<Holder> {
    const seat = { holder, number: this.#freeSeats.pop() ?? this.#seats.length, count: 0, first: NONE };
    this.#seats[seat.number] = seat;
    return seat;
  }

  /** Ends the seat's subscriptions. It must get no more. */
  leave(seat: Seat<Holder>): void {
    if (this.#seats[seat.number] !== seat) return;
    while (seat.first) this.#remove(seat.first);
    this.#seats[seat.number] = undefined;
    this.#freeSeats.push(seat.number);
  }

  get(rv: Id): Holder | undefined {
    const row = this.#find(rv);
    return row ? this.#seatOf(row).holder : undefined;
  }

  has(rv: Id): boolean {
    return this.#find(rv) !== NONE;
  }

  /** What `add` was given, if the RV is this seat's. */
  orderOf(seat: Seat<Holder>, rv: Id): number | undefined {
    const row = this.#find(rv);
    return row && this.#seatOf(row) === seat ? this.#at(row, ORDER) * WORD + this.#at(row, ORDER + 1) : undefined;
  }

  /** The RV must have no subscriber. */
  add(seat: Seat<Holder>, rv: Id, order: number): void {
    if (this.size++ === this.#buckets.length) this.#grow();
    const row = this.#free || this.#rows++;
    if (this.#free) this.#free = this.#at(row, CHAIN);
    else this.#pages[row >>> PAGE_BITS] ??= new Uint32Array(PAGE_ROWS * ROW_WORDS);
    this.#parse(rv);
    this.#pageOf(row).set(this.#key, offsetOf(row));
    this.#put(row, ORDER, order / WORD);
    this.#put(row, ORDER + 1, order);
    this.#put(row, SEAT, seat.number);
    this.#chain(row);
    this.#put(row, PREVIOUS, NONE);
    this.#put(row, NEXT, seat.first);
    if (seat.first) this.#put(seat.first, PREVIOUS, row);
    seat.first = row;
    seat.count++;
  }

  /** False, with nothing changed, unless the RV is this seat's. */
  delete(seat: Seat<Holder>, rv: Id): boolean {
    const row = this.#find(rv);
    if (!row || this.#seatOf(row) !== seat) return false;
    this.#remove(row);
    return true;
  }

  /** Oldest first. */
  rvsOf(seat: Seat<Holder>): Id[] {
    const rvs: Id[] = [];
    for (let row = seat.first; row; row = this.#at(row, NEXT)) {
      const byteAt = (_: unknown, i: number) => this.#at(row, i >> 2) >>> (24 - 8 * (i & 3));
      rvs.push(toHex(Uint8Array.from({ length: 4 * RV_WORDS }, byteAt)));
    }
    return rvs.reverse();
  }

  #pageOf(row: number): Uint32Array {
    return this.#pages[row >>> PAGE_BITS] as Uint32Array;
  }

  #at(row: number, word: number): number {
    return this.#pageOf(row)[offsetOf(row) + word] as number;
  }

  #put(row: number, word: number, value: number): void {
    this.#pageOf(row)[offsetOf(row) + word] = value;
  }

  #seatOf(row: number): Seat<Holder> {
    return this.#seats[this.#at(row, SEAT)] as Seat<Holder>;
  }

  #parse(rv: Id): void {
    for (let word = 0; word < RV_WORDS; word++) {
      let value = 0;
      for (let i = 8 * word; i < 8 * word + 8; i++) {
        const digit = rv.charCodeAt(i);
        value = (value << 4) | ((digit & 15) + 9 * (digit >> 6));
      }
      this.#key[word] = value;
    }
  }

  #bucketOf(words: Uint32Array, offset: number): number {
    let hash = 0;
    for (let i = 0; i < 4 * RV_WORDS; i++) {
      const byte = ((words[offset + (i >> 2)] as number) >>> (8 * (i & 3))) & 255;
      hash ^= this.#salt[256 * i + byte] as number;
    }
    return hash & (this.#buckets.length - 1);
  }

  #find(rv: Id): number {
    this.#parse(rv);
    for (let row = this.#buckets[this.#bucketOf(this.#key, 0)]; row; row = this.#at(row, CHAIN)) {
      let word = 0;
      while (word < RV_WORDS && this.#at(row, word) === this.#key[word]) word++;
      if (word === RV_WORDS) return row;
    }
    return NONE;
  }

  #chain(row: number): void {
    const bucket = this.#bucketOf(this.#pageOf(row), offsetOf(row));
    this.#put(row, CHAIN, this.#buckets[bucket] as number);
    this.#buckets[bucket] = row;
  }

  /** Rows never outnumber the buckets, so by now all of them are in use. */
  #grow(): void {
    this.#buckets = new Uint32Array(2 * this.#buckets.length);
    for (let row = 1; row < this.#rows; row++) this.#chain(row);
  }

  #remove(row: number): void {
    const bucket = this.#bucketOf(this.#pageOf(row), offsetOf(row));
    let before = this.#buckets[bucket] as number;
    if (before === row) this.#buckets[bucket] = this.#at(row, CHAIN);
    else {
      while (this.#at(before, CHAIN) !== row) before = this.#at(before, CHAIN);
      this.#put(before, CHAIN, this.#at(row, CHAIN));
    }
    const [seat, previous, next] = [this.#seatOf(row), this.#at(row, PREVIOUS), this.#at(row, NEXT)];
    if (previous) this.#put(previous, NEXT, next);
    else seat.first = next;
    if (next) this.#put(next, PREVIOUS, previous);
    this.#put(row, CHAIN, this.#free);
    this.#free = row;
    seat.count--;
    this.size--;
  }
}

const offsetOf = (row: number) => (row & (PAGE_ROWS - 1)) * ROW_WORDS;
