// A relay's core on a clock that the test moves, and a client that will say anything, right or wrong.
import { randomBytes } from "node:crypto";
import { discard } from "#dist/src/crypto/primitives.js";
import { encapsulate } from "#dist/src/crypto/sntrup.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { ByteQueue } from "#dist/src/protocol/session/byte-queue.js";
import { decodeCommand, encodeCommand, SESSION_LINE } from "#dist/src/protocol/session/commands.js";
import { FrameReader, FrameWriter, fillLength } from "#dist/src/protocol/session/frames.js";
import { RelayCore } from "#dist/src/relay/core/relay.js";
import { makeSettings } from "#dist/src/relay/settings.js";
import { openSqliteStore } from "#dist/src/relay/store/sqlite.js";
import { tempDir } from "./basics.js";

const turn = () => new Promise(setImmediate);

/** Stands still until `advance`, but runs what is due at once as the system's clock does. */
export function manualClock() {
  let now = Date.now();
  const timers = new Set();
  return {
    now: () => now,
    after(ms, task) {
      const timer = { due: now + ms, task };
      timers.add(timer);
      if (ms <= 0) setImmediate(() => timers.delete(timer) && task());
      return () => timers.delete(timer);
    },
    async advance(ms) {
      await turn();
      now += ms;
      for (const timer of [...timers].sort((a, b) => a.due - b.due))
        if (timer.due <= now && timers.delete(timer)) timer.task();
      await turn();
    },
  };
}

/** Two joined ByteStreams with no buffer between them: a write is flushed only once the other end has read it. */
function pipe() {
  const ends = [0, 1].map(() => ({ arriving: [], paused: false, closed: false }));
  const flow = (end) =>
    setImmediate(() => {
      while (end.reader && end.arriving.length && (!end.paused || end.closed)) {
        const { bytes, flushed } = end.arriving.shift();
        if (bytes && !end.closed) end.reader.data(Buffer.from(bytes));
        if (!bytes) close();
        flushed?.();
      }
    });
  const close = () => {
    for (const end of ends.filter(({ closed }) => !closed)) {
      end.closed = true;
      setImmediate(() => end.reader?.close());
      flow(end);
    }
  };
  const set = (end, change) => void flow(Object.assign(end, change));
  return ends.map((end, i) => {
    const write = (bytes, flushed) => {
      ends[1 - i].arriving.push({ bytes, flushed });
      flow(ends[1 - i]);
    };
    return {
      read: (reader) => set(end, { reader }),
      pause: () => set(end, { paused: true }),
      resume: () => set(end, { paused: false }),
      write,
      end: () => write(undefined),
      destroy: close,
    };
  });
}

export class RawClient {
  /** Commands received and not yet taken. */
  received = [];
  isClosed = false;
  #input = new ByteQueue();
  #waiters = [];
  #nextTag = 0;

  /** `opening` is what it must write to start a session with the relay whose public key this is. */
  constructor(stream, relayKey) {
    const { ciphertext, key } = encapsulate(relayKey, randomBytes);
    const reader = new FrameReader(this.#input, key, "relay", 2 ** 25);
    const wake = () => this.#waiters.splice(0).map((resolve) => resolve());
    this.stream = stream;
    this.frames = new FrameWriter(key, "client");
    this.opening = Buffer.concat([Buffer.from(SESSION_LINE), fillLength(Buffer.concat([Buffer.alloc(4), ciphertext]))]);
    this.closed = new Promise((resolve) =>
      stream.read({
        data: (chunk) => {
          this.#input.push(chunk);
          for (let frame = reader.next(); frame; frame = reader.next())
            this.received.push(decodeCommand(frame, "relay"));
          wake();
        },
        close: () => {
          this.isClosed = true;
          wake();
          resolve();
        },
      }),
    );
  }

  async open() {
    this.stream.write(this.opening);
    this.welcome = (await this.next("welcome")).payload;
    return this;
  }

  seal(name, tag, payload) {
    return this.frames.seal(encodeCommand(name, tag, payload));
  }

  send(name, tag, payload) {
    this.stream.write(this.seal(name, tag, payload));
  }

  /** Takes the first command of this name, and of this tag if one is given, waiting for it if need be. */
  async next(name, tag) {
    for (;;) {
      const at = this.received.findIndex((each) => each.name === name && (tag ?? each.tag) === each.tag);
      if (at >= 0) return this.received.splice(at, 1)[0];
      if (this.isClosed) throw new Error(`the relay closed the connection before ${name}`);
      await new Promise((resolve) => this.#waiters.push(resolve));
    }
  }

  /** Gives the payload of the reply. At most 32 may be under way. */
  async request(name, payload = {}) {
    const tag = this.#nextTag++ % 32;
    this.send(name, tag, payload);
    return (await this.next(name === "ping" ? "pong" : `${name}reply`, tag)).payload;
  }

  push(rv, blob, payment = null) {
    return this.request("routemessage", { Rendezvous: rv, PaidInvoiceID: payment, Message: Buffer.from(blob) });
  }

  subscribe(add = [], del = [], markPaid = []) {
    return this.request("subscriberoutedmessages", { AddRendezvous: add, DelRendezvous: del, MarkPaid: markPaid });
  }

  ack({ tag }, error = "") {
    this.send("ack", tag, { Error: error, ErrorCode: 0 });
  }

  /** The next delivery: its tag, and the fields of its payload. */
  async delivery() {
    const { tag, payload } = await this.next("pushroutedmessage");
    return { tag, ...payload };
  }

  /** Every delivery not yet taken, once the relay has nothing more to send. */
  async owed() {
    await this.subscribe();
    const count = this.received.filter(({ name }) => name === "pushroutedmessage").length;
    return Promise.all(Array.from({ length: count }, () => this.delivery()));
  }
}

let identity;

/**
 * Gives `{core, store, clock, counts, stream, accept, connect, meddle}`. `stream(address)` is a new connection,
 * `accept(address)` a `RawClient` that has not said anything, and `connect(address)` one with a session.
 * `meddle(method, around)` routes the core's calls of a store method through `around(call, ...args)`, until the
 * function that it gives is called.
 */
export async function testCore(t, settings = {}, { clock = manualClock(), payee, folder = tempDir() } = {}) {
  identity ??= createIdentity("relay", randomBytes);
  const store = await openSqliteStore(folder);
  const core = new RelayCore({ store, identity, settings: makeSettings(settings), clock, payee, free: discard });
  const streams = [];
  t.after(async () => {
    for (const stream of streams) stream.destroy();
    await core.stop();
    await store.close();
  });
  await core.refresh();
  function stream(address) {
    const [near, far] = pipe();
    streams.push(near);
    core.accept(far, address && core.gate.enter(address));
    return near;
  }
  const accept = (address) => new RawClient(stream(address), identity.publicIdentity.key);
  function meddle(method, around) {
    const original = store[method];
    store[method] = (...args) => around(() => original.apply(store, args), ...args);
    return () => {
      store[method] = original;
    };
  }
  const connect = (address) => accept(address).open();
  return { core, store, clock, identity, folder, counts: core.context.counts, stream, accept, connect, meddle };
}

/** A promise, and the function that resolves it. */
export function latch() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}
