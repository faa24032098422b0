import { Alarm, type Clock, SECOND } from "../../common/clock.js";
import { protocolError, WaypostError } from "../../common/errors.js";
import {
  type Command,
  decodeCommand,
  encodeCommand,
  type Payload,
  type ReplyName,
  type RequestName,
  replyTo,
} from "./commands.js";
import type { Connection } from "./connection.js";
import { discardFrame } from "./frames.js";
import type { Opened } from "./opening.js";
import { requestTags } from "./properties.js";

const PING_INTERVAL = 30 * SECOND;
/** How long a relay that owes an answer may send nothing of use. */
const STALL_LIMIT = 60 * SECOND;
/** An upload's progress is hidden by the buffers on its way, so it is given time to pass at this many bytes a second. */
const SLOWEST_UPLOAD = 4096;
/** Part of a frame longer than this is progress, for it cannot be a pong. */
const PONG_BYTES = 128;
const MAX_DELIVERY_TAGS = 32;

interface Request {
  name: RequestName;
  payload: Payload<RequestName>;
  resolve(reply: unknown): void;
  reject(error: WaypostError): void;
  /** The one queued after it. */
  next?: Request;
}

interface Sent {
  /** Absent for a ping that only keeps the session alive. */
  request?: Request;
  at: number;
  bytes: number;
}

const violation = (what: string) => protocolError(`the relay ${what}`);

/** Tags in both directions: matches replies to requests and acks to deliveries, pings, and notices a stall. */
export class Exchange {
  readonly #freeTags: number[];
  /** By tag, oldest first. */
  readonly #sent = new Map<number, Sent>();
  readonly #unacked = new Set<number>();
  #first: Request | undefined;
  #last: Request | undefined;
  readonly #watch: Alarm;
  #wroteAt: number;
  #progressAt = 0;

  constructor(
    private readonly connection: Connection,
    private readonly opened: Opened,
    private readonly clock: Clock,
    private readonly deliver: (delivery: Payload<"pushroutedmessage">, ack: () => void) => void,
  ) {
    this.#freeTags = Array.from({ length: requestTags(opened.properties) }, (_, tag) => tag).reverse();
    this.#wroteAt = clock.now();
    this.#watch = new Alarm(clock, () => this.#check());
    this.#check();
    connection.onChange = () => (connection.error ? this.#abandon(connection.error) : this.#receive());
    if (connection.error) this.#abandon(connection.error);
  }

  get unacked(): number {
    return this.#unacked.size;
  }

  /** Requests leave in the order they were made. */
  request<N extends RequestName>(name: N, payload: Payload<N>): Promise<Payload<ReplyName<N>>> {
    return new Promise((resolve, reject) => {
      if (this.connection.error) throw this.connection.error;
      const request: Request = { name, payload, resolve, reject };
      if (this.#last) this.#last.next = request;
      else this.#first = request;
      this.#last = request;
      this.#dispatch();
    });
  }

  /** One tag is kept back for pings. */
  #dispatch(): void {
    while (this.#first && this.#freeTags.length > 1) {
      const request = this.#first;
      this.#first = request.next;
      request.next = undefined;
      if (!this.#first) this.#last = undefined;
      this.#send(request);
    }
  }

  #send(request?: Request): void {
    const tag = this.#freeTags.pop() as number;
    const { waypostbulk } = this.opened.properties;
    const frame = encodeCommand(request?.name ?? "ping", tag, request?.payload ?? {}, waypostbulk);
    this.#write(frame);
    this.#sent.set(tag, { request, at: this.#wroteAt, bytes: frame.length });
  }

  #write(frame: Uint8Array): void {
    this.connection.send(this.opened.writer.seal(frame));
    this.#wroteAt = this.clock.now();
  }

  #receive(): void {
    const { reader } = this.opened;
    while (!this.connection.error) {
      const plaintext = reader.next();
      if (!plaintext) break;
      const command = decodeCommand(plaintext, "relay");
      if (command.name !== "pushroutedmessage") this.#reply(command);
      else {
        // Unless the blob came raw, it is a copy.
        if (command.payload.Payload.buffer !== plaintext.buffer) discardFrame(plaintext);
        this.#delivery(command.tag, command.payload);
      }
    }
    if (reader.awaited > PONG_BYTES) this.#progressAt = this.clock.now();
    this.#dispatch();
  }

  #reply({ name, tag, payload }: Command<"relay">): void {
    const sent = this.#sent.get(tag);
    if (!sent || replyTo(sent.request?.name ?? "ping") !== name)
      throw violation(`sent a ${name} that nothing asked for`);
    this.#sent.delete(tag);
    this.#freeTags.push(tag);
    // A relay that answers only our pings is stalled all the same.
    if (sent.request) this.#progressAt = this.clock.now();
    sent.request?.resolve(payload);
  }

  #delivery(tag: number, delivery: Payload<"pushroutedmessage">): void {
    if (tag >= MAX_DELIVERY_TAGS || this.#unacked.has(tag)) throw violation(`sent a message under the bad tag ${tag}`);
    this.#unacked.add(tag);
    this.#progressAt = this.clock.now();
    let acked = false;
    this.deliver(delivery, () => {
      if (acked) return;
      acked = true;
      this.#unacked.delete(tag);
      this.#write(encodeCommand("ack", tag, { Error: "", ErrorCode: 0 }));
    });
  }

  /** Runs at least every ping interval, which is sooner than any new request can time out. */
  #check(): void {
    const now = this.clock.now();
    const sent = [...this.#sent.values()];
    const upload = (Math.max(0, ...sent.map(({ bytes }) => bytes)) / SLOWEST_UPLOAD) * SECOND;
    const deadline = Math.max(sent[0]?.at ?? now, this.#progressAt) + STALL_LIMIT + Math.floor(upload);
    if (now >= deadline) {
      this.connection.fail(new WaypostError("timeout", "the relay has stopped answering"));
      return;
    }
    const interval = Math.min(PING_INTERVAL, (this.opened.properties.pinglimit * SECOND) / 3);
    if (now - this.#wroteAt >= interval && this.#freeTags.length) this.#send();
    const untilPing = this.#wroteAt + interval - now;
    this.#watch.within(Math.min(untilPing > 0 ? untilPing : interval, deadline - now));
  }

  #abandon(error: WaypostError): void {
    this.#watch.stop();
    for (const { request } of this.#sent.values()) request?.reject(error);
    for (let request = this.#first; request; request = request.next) request.reject(error);
    this.#sent.clear();
    this.#first = this.#last = undefined;
  }
}
