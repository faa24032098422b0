// A relay that a test plays by hand, on an in-memory stream and a clock that only the test moves.
import { decapsulate } from "#dist/src/crypto/sntrup.js";
import { createIdentity, publicIdentity } from "#dist/src/protocol/identity.js";
import { encode } from "#dist/src/protocol/json/codec.js";
import { ByteQueue } from "#dist/src/protocol/session/byte-queue.js";
import { decodeCommand, encodeCommand, replyTo } from "#dist/src/protocol/session/commands.js";
import { FrameReader, FrameWriter } from "#dist/src/protocol/session/frames.js";
import { defaultProperties, toWelcome } from "#dist/src/protocol/session/properties.js";
import { RelaySession } from "#dist/src/protocol/session/relay-session.js";
import { seededRandom } from "../support/basics.js";

const random = seededRandom("scripted");
export const identity = createIdentity("relay", random);
export const newRvs = (count) => Array.from({ length: count }, () => random(32).toString("hex"));

/** Lets every promise that can go on do so. */
export const settle = () => new Promise(setImmediate);

export function manualClock() {
  let now = 1_700_000_000_000;
  const timers = new Set();
  return {
    timers,
    now: () => now,
    after(ms, task) {
      const timer = { at: now + ms, task };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    async advance(ms) {
      const end = now + ms;
      for (;;) {
        await settle();
        const [next] = [...timers].sort((a, b) => a.at - b.at);
        if (!next || next.at > end) break;
        timers.delete(next);
        now = Math.max(now, next.at);
        next.task();
      }
      now = end;
    },
  };
}

/** `writes` holds what the client wrote; `feed` and `hangUp` are the other end. */
export function memoryStream() {
  let reader;
  const stream = {
    writes: [],
    state: "open",
    feed: (bytes) => reader.data(bytes),
    hangUp(error) {
      if (stream.state !== "closed") queueMicrotask(() => reader.close(error));
      stream.state = "closed";
    },
    read(next) {
      reader = next;
    },
    write(bytes, flushed) {
      stream.writes.push(Buffer.from(bytes));
      if (flushed) queueMicrotask(flushed);
    },
    end() {
      if (stream.state === "open") stream.state = "ending";
    },
    destroy: () => stream.hangUp(),
  };
  return stream;
}

/** Starts to open a session. `opening` is the promise, and `deliveries` what it has handed over. */
export function begin(options) {
  const [stream, clock, deliveries] = [memoryStream(), manualClock(), []];
  const onDelivery = (delivery) => deliveries.push(delivery);
  const opening = RelaySession.open(stream, { trust() {}, clock, random, onDelivery, ...options });
  opening.catch(() => {});
  return { stream, clock, deliveries, opening };
}

export const identityLine = (who = identity.publicIdentity) =>
  Buffer.from(`${Buffer.from(encode(publicIdentity, who))}\n`);

/** Plays a relay up to its welcome. `taken()` gives the commands that have come since it was last called. */
export async function welcomed(properties, options) {
  const relay = begin(options);
  const { stream, clock } = relay;
  await settle();
  stream.feed(identityLine());
  await settle();
  const key = decapsulate(stream.writes.splice(0)[2].subarray(4), identity.privateKey);
  const input = new ByteQueue();
  const [reader, writer] = [new FrameReader(input, key, "client", 2 ** 25), new FrameWriter(key, "relay")];
  Object.assign(relay, {
    frame: (name, tag, payload) => writer.seal(encodeCommand(name, tag, payload)),
    send: (...command) => stream.feed(relay.frame(...command)),
    answer({ name, tag }, payload) {
      relay.send(replyTo(name), tag, { Error: "", NextInvoice: "", Invoice: "", ...payload });
    },
    deliver(tag, RV, Timestamp = 1) {
      relay.send("pushroutedmessage", tag, { RV, Payload: Buffer.from("blob"), Timestamp, Error: "" });
    },
    async taken() {
      await settle();
      for (const bytes of stream.writes.splice(0)) input.push(bytes);
      const commands = [];
      for (let frame = reader.next(); frame; frame = reader.next()) commands.push(decodeCommand(frame, "client"));
      return commands;
    },
    /** Answers the requests among them, and gives them all. */
    async serve(payload) {
      const commands = await relay.taken();
      for (const command of commands) if (command.name !== "ack") relay.answer(command, payload);
      return commands;
    },
  });
  const servertime = clock.now() / 1000;
  relay.send("welcome", 0, toWelcome({ ...defaultProperties, waypost: true, servertime, ...properties }));
  return relay;
}

export async function opened(properties, options) {
  const relay = await welcomed(properties, options);
  return Object.assign(relay, { session: await relay.opening });
}

export const namesOf = (commands) => commands.map(({ name }) => name);
