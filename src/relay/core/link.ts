// One connection's bytes: frames in and out, and all that holds either back.
import { SECOND } from "../../common/clock.js";
import { messageOf, WaypostError } from "../../common/errors.js";
import { ByteQueue } from "../../protocol/session/byte-queue.js";
import { type Command, decodeCommand } from "../../protocol/session/commands.js";
import { FrameReader, FrameWriter } from "../../protocol/session/frames.js";
import type { ByteStream, StreamReader } from "../../protocol/session/stream.js";
import type { Claim, Holder } from "./buffers.js";
import type { Context } from "./context.js";
import type { Origin } from "./gate.js";
import { Gatherer } from "./gatherer.js";
import { opening } from "./opening.js";
import { Output } from "./output.js";

const KIB = 1024;
/** Until a session is admitted, it has no business sending more. */
const MAX_FIRST_FRAME = 4 * KIB;
/** A longer frame must claim its room. The frame of every small blob is shorter. */
const SMALL_FRAME = 96 * KIB;
/** Reading stops while this much waits to be stored, or to be read by the peer. */
const MAX_BACKLOG = 512 * KIB;
const MAX_LARGE_PUSHES = 4;
/** What TLS and the socket may have read ahead of a connection that waits. */
const WAITING_COST = 128 * KIB;
/** A claim moves each time this much of its frame has come. */
const PROGRESS = 32 * KIB;
/** Against the bandwidth limit no frame counts for less, since each costs work. */
const MIN_FRAME_COST = KIB;
/** How long a peer gets to read our last words. */
const LINGER = 2 * SECOND;

export interface LinkOwner {
  /** The session key is agreed. Gives the first command to send. */
  opened(): Uint8Array;
  /** Throws `protocol` to close the connection. */
  command(command: Command<"client">): void;
  /** There may be room to send. What it sends now shares a write with the replies so far. */
  turn(): void;
  /** Bytes that it keeps for this peer, outside any claim. */
  readonly held: number;
  /** Called once, when nothing more will be read or sent. */
  ended(): void;
  /** Called once, after `ended`, when the connection has gone. */
  closed(): void;
}

export class Link implements StreamReader, Holder {
  proven = false;
  ended = false;
  readonly output: Output;
  readonly #input = new ByteQueue();
  #opening: ReturnType<typeof opening> | undefined;
  #reader: FrameReader | undefined;
  #writer: FrameWriter | undefined;
  #admitted = false;
  #gone = false;
  #paused = false;
  #woken = false;
  #moved = false;
  #heardAt: number;
  #cancelTimer: (() => void) | undefined;
  #cancelThrottle: (() => void) | undefined;
  /** Room for the large frame being read, and once that is granted, what has come of it. */
  #claim: Claim | undefined;
  #body: Gatherer | undefined;
  #retainedBytes = 0;
  #retainedClaims = 0;

  constructor(
    private readonly context: Context,
    private readonly stream: ByteStream,
    private readonly origin: Origin,
    private readonly owner: LinkOwner,
  ) {
    this.output = new Output(context, stream, () => {
      this.#moved = true;
      this.#turn();
    });
    this.#opening = opening(this.#input, context.identity, (bytes) => this.#sendOpening(bytes));
    this.#heardAt = context.clock.now();
    this.#after(context.settings.handshaketimeout * SECOND, () => this.#timeOut());
  }

  data(chunk: Uint8Array): void {
    if (this.ended) return;
    this.#heardAt = this.context.clock.now();
    const body = this.#body;
    this.#input.push(body ? body.add(chunk) : chunk);
    if (this.#claim && body && body.filled % PROGRESS < chunk.length) this.#claim.movedAt = this.#heardAt;
    this.#read();
    this.#account();
  }

  close(): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#end();
    this.#cancelTimer?.();
    this.output.drop();
    this.context.buffers.hold(this, 0, false);
    this.stream.destroy();
    this.owner.closed();
  }

  evict(): void {
    this.close();
  }

  /** Takes a turn once the I/O that is ready now is done, so that all it causes shares one write. */
  wake(): void {
    if (this.#woken) return;
    this.#woken = true;
    this.context.clock.after(0, () => {
      this.#woken = false;
      this.#turn();
    });
  }

  /** Lifts the limits of a stranger: from now on frames may be this long, and only silence ends the session. */
  admit(maxFrameBytes: number): void {
    if (this.#reader) this.#reader.maxBytes = maxFrameBytes;
    this.#admitted = true;
    this.#timeOut();
  }

  /** A large frame comes with its claim, which is released once the frame is out. */
  send(frame: Uint8Array, claim?: Claim): void {
    if (this.ended || !this.#writer) return;
    this.output.push(this.#writer.seal(frame), claim);
    this.wake();
  }

  /** Keeps counting the `bytes` of the command being handled, until the function given back is called. */
  retain(bytes: number): () => void {
    const [claim, body] = [this.#claim, this.#body];
    this.#claim = this.#body = undefined;
    if (claim) {
      claim.movedAt = Infinity;
      this.#retainedClaims++;
    } else this.#retainedBytes += bytes;
    return () => {
      if (body) this.context.free(body.bytes);
      if (claim) {
        this.context.buffers.release(claim);
        this.#retainedClaims--;
      } else this.#retainedBytes -= bytes;
      this.#moved = true;
      this.wake();
    };
  }

  /** Closes once the peer has what was sent. */
  finish(): void {
    if (this.ended) return;
    this.#end();
    this.output.finish();
    this.#after(LINGER, () => this.close());
  }

  /** Closes over an error: the peer's if its code is `protocol`, or else ours. */
  fail(error: unknown): void {
    const { counts, log } = this.context;
    if (error instanceof WaypostError && error.code === "protocol") {
      counts.protocol_errors++;
      log.debug({ reason: error.message }, "closed a connection that broke the protocol");
    } else log.error({ reason: messageOf(error), stack: (error as Error)?.stack }, "closed a connection over a bug");
    this.close();
  }

  #end(): void {
    if (this.ended) return;
    this.ended = true;
    this.#cancelThrottle?.();
    this.#releaseClaim();
    this.owner.ended();
  }

  #after(ms: number, task: () => void): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.context.clock.after(ms, task);
  }

  #timeOut(): void {
    const { clock, settings, counts } = this.context;
    const left = this.#admitted ? this.#heardAt + settings.pinglimit * SECOND - clock.now() : 0;
    if (left > 0) this.#after(left, () => this.#timeOut());
    else {
      counts.timeouts++;
      this.close();
    }
  }

  #turn(): void {
    if (this.#paused) this.#read();
    if (this.ended) return;
    // Whatever the owner sends goes out just below, and needs no further turn.
    const woken = this.#woken;
    this.#woken = true;
    this.owner.turn();
    this.#woken = woken;
    this.output.flush();
    this.#account();
  }

  #account(): void {
    if (this.ended) return;
    const waiting = this.#paused ? WAITING_COST : 0;
    const bytes = this.#input.length + waiting + this.#retainedBytes + this.output.held + this.owner.held;
    this.context.buffers.hold(this, bytes, this.#moved);
    this.#moved = false;
  }

  #blocked(): boolean {
    // A frame that has its room is read to its end, or it would seem to stall.
    if (this.#claim) return !this.#claim.granted;
    const room = this.context.buffers.tight ? MAX_BACKLOG / 4 : MAX_BACKLOG;
    if (this.#retainedBytes > room || this.#retainedClaims >= MAX_LARGE_PUSHES) return true;
    if (this.output.backlog > MAX_BACKLOG) return true;
    const wait = this.origin.upload?.wait;
    if (wait && !this.#cancelThrottle) {
      this.context.counts.maxbandwidthperaddress++;
      this.#cancelThrottle = this.context.clock.after(wait, () => {
        this.#cancelThrottle = undefined;
        this.#turn();
      });
    }
    return Boolean(wait);
  }

  #read(): void {
    let blocked = false;
    try {
      while (!this.ended) {
        blocked = this.#blocked();
        if (blocked || !(this.#reader ? this.#readFrame(this.#reader) : this.#readOpening())) break;
      }
    } catch (error) {
      this.fail(error);
    }
    if (this.ended || blocked === this.#paused) return;
    this.#paused = blocked;
    if (blocked) this.stream.pause();
    else this.stream.resume();
  }

  /** False when it needs more bytes. */
  #readFrame(reader: FrameReader): boolean {
    if (this.#claim && !this.#gather(reader.awaited)) return false;
    const plaintext = reader.next(this.#body !== undefined);
    if (!plaintext) {
      if (reader.awaited <= SMALL_FRAME) return false;
      this.#claim = this.context.buffers.claim(this, reader.awaited);
      return true;
    }
    this.origin.upload?.spend(Math.max(plaintext.length, MIN_FRAME_COST));
    this.proven ||= plaintext.length > SMALL_FRAME;
    const command = decodeCommand(plaintext, "client");
    // Only a raw blob lives on in its frame.
    if (this.#body && !(command.name === "routemessage" && command.payload.Message.buffer === plaintext.buffer))
      this.#freeBody();
    this.owner.command(command);
    this.#releaseClaim();
    return true;
  }

  /** True once the claimed frame is whole, and first in the input. */
  #gather(length: number): boolean {
    const input = this.#input;
    const takeAll = () => input.take(input.length) as Uint8Array;
    if (!this.#body) {
      this.#body = new Gatherer(length);
      input.push(this.#body.add(takeAll()));
    }
    if (!this.#body.full) return false;
    const after = takeAll();
    input.push(this.#body.bytes);
    input.push(after);
    return true;
  }

  #releaseClaim(): void {
    if (this.#claim) this.context.buffers.release(this.#claim);
    this.#claim = undefined;
    this.#freeBody();
  }

  #freeBody(): void {
    if (this.#body) this.context.free(this.#body.bytes);
    this.#body = undefined;
  }

  /** False when it needs more bytes. */
  #readOpening(): boolean {
    const step = this.#opening?.next();
    if (!step?.done) return false;
    this.#opening = undefined;
    this.#reader = new FrameReader(this.#input, step.value, "client", MAX_FIRST_FRAME);
    this.#writer = new FrameWriter(step.value, "relay");
    this.#sendOpening(this.#writer.seal(this.owner.opened()));
    return true;
  }

  #sendOpening(bytes: Uint8Array): void {
    this.output.pushOpening(bytes);
    this.wake();
  }
}
