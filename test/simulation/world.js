// Time, a network and a relay's disk, all in memory and driven by one seed.
import { WaypostError } from "#dist/src/common/errors.js";

/** A small seeded generator of numbers in [0, 1). */
export function dice(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const roll = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed = (mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed)) ^ mixed;
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(roll() * limit);
  return { below, chance: (odds) => roll() < odds, pick: (items) => items[below(items.length)] };
}

export class VirtualClock {
  #now = Date.UTC(2030, 0, 1);
  /** By due time, then by the order of setting. */
  #timers = [];

  now = () => this.#now;

  after = (ms, task) => {
    const timer = { due: this.#now + Math.max(0, Math.ceil(ms)), task };
    this.#timers.splice(this.#timers.findLastIndex(({ due }) => due <= timer.due) + 1, 0, timer);
    return () => {
      const at = this.#timers.indexOf(timer);
      if (at >= 0) this.#timers.splice(at, 1);
    };
  };

  /** Lets `ms` pass, or less if `done` comes true. Between two timers every promise that can settle does. */
  async run(ms, done = () => false) {
    const end = this.#now + ms;
    for (;;) {
      await new Promise(setImmediate);
      if (done()) return;
      if (!(this.#timers[0]?.due <= end)) break;
      const { due, task } = this.#timers.shift();
      this.#now = Math.max(this.#now, due);
      task();
    }
    this.#now = end;
  }

  /** Lets time pass until the promise settles. */
  async await(promise) {
    let settled = false;
    const mark = () => {
      settled = true;
    };
    promise.then(mark, mark);
    await this.run(600_000, () => settled);
    if (!settled) throw new Error("something hangs");
    return promise;
  }

  /** As when every machine sleeps: overdue timers fire once afterwards. */
  jump(ms) {
    this.#now += ms;
  }
}

/** Two joined ByteStreams with seeded delays. `cut` drops whatever is on its way. */
export function streamPair(clock, rolls) {
  const end = () => ({ reader: undefined, arrived: [], paused: false, closed: false, lastDue: 0 });
  const ends = [end(), end()];
  const drain = (side) => {
    while (side.reader && !side.paused && side.arrived.length && !side.closed) {
      const chunk = side.arrived.shift();
      if (chunk) side.reader.data(chunk);
      else close(side);
    }
  };
  const close = (side, error) => {
    if (side.closed) return;
    side.closed = true;
    clock.after(0, () => side.reader?.close(error));
  };
  const send = (to, chunk, flushed) => {
    to.lastDue = Math.max(to.lastDue, clock.now() + rolls.below(20));
    clock.after(to.lastDue - clock.now(), () => {
      to.arrived.push(chunk);
      drain(to);
      flushed?.();
    });
  };
  const streamAt = (mine, theirs) => ({
    unsent: 0,
    read(reader) {
      mine.reader = reader;
      clock.after(0, () => (mine.closed ? reader.close(new Error("cut")) : drain(mine)));
    },
    write: (bytes, flushed) =>
      mine.closed ? clock.after(0, () => flushed?.()) : send(theirs, Buffer.from(bytes), flushed),
    pause() {
      mine.paused = true;
    },
    resume() {
      mine.paused = false;
      clock.after(0, () => drain(mine));
    },
    end() {
      send(theirs, undefined);
      send(mine, undefined);
    },
    destroy() {
      close(mine);
      send(theirs, undefined);
    },
  });
  return {
    near: streamAt(ends[0], ends[1]),
    far: streamAt(ends[1], ends[0]),
    cut() {
      for (const side of ends) close(side, new Error("cut"));
    },
    /** The near machine dies, and what it had written still arrives. */
    die() {
      close(ends[0], new Error("cut"));
      send(ends[1], undefined);
    },
  };
}

/** The free scheme's part of a relay store, with a handle on each way in which a relay can betray its users. */
export class FaultyStore {
  blobs = new Map();
  /** Every blob ever stored. */
  past = [];
  /** Decides, for each blob that comes, how long the relay keeps it back: 0, a delay, or Infinity to lose it. */
  delayOf = () => 0;
  #watcher;

  constructor(clock) {
    this.clock = clock;
  }

  /** Puts a blob behind the relay's back. */
  plant(blob) {
    if (this.blobs.has(blob.rv)) return;
    this.blobs.set(blob.rv, { ...blob, time: this.clock.now() });
    this.#watcher?.stored([blob.rv]);
  }

  async put({ rv, data, time }) {
    const blob = { rv, data: Buffer.from(data), time };
    const delay = this.delayOf();
    this.past.push(blob);
    if (this.blobs.has(rv)) return "occupied";
    if (delay && delay !== Number.POSITIVE_INFINITY) this.clock.after(delay, () => this.plant(blob));
    if (delay) return "occupied";
    this.blobs.set(rv, blob);
    return "stored";
  }

  get = async (rvs) => rvs.flatMap((rv) => this.blobs.get(rv) ?? []);
  find = async (rvs) => (await this.get(rvs)).map(({ rv, data, time }) => ({ rv, size: data.length, time }));

  async remove(rv, time) {
    if (this.blobs.get(rv)?.time === time) this.blobs.delete(rv);
  }

  async expire(before) {
    for (const { rv, time } of this.blobs.values()) if (time < before.blobs) this.blobs.delete(rv);
  }

  totals = async () => ({ blobs: this.blobs.size, bytes: 0 });
  state = async () => new Map();

  watch(watcher) {
    this.#watcher = watcher;
  }
}

export const unreachable = () => new WaypostError("offline", "the network is partitioned");
