import { connect, type Socket } from "node:net";
import { type Clock, SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Signal } from "../../common/signal.js";
import type { Operation } from "../operation.js";
import { type OperationName, operations } from "../table.js";
import { readLines } from "./lines.js";
import {
  CANCEL,
  CLOSING,
  Handover,
  HELLO,
  LEAST_PATIENCE,
  MAX_CALLS,
  MAX_REQUEST_LENGTH,
  type Response,
  type Terms,
} from "./protocol.js";

interface Pending {
  operation: Operation | undefined;
  /** The owner may have seen it. */
  sent: boolean;
  answer: Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

const DIED =
  "the process that owned the profile stopped during this call, which may or may not have taken effect; check before repeating it";

const SILENT = "the process that owns the profile does not answer; if it is suspended, resume or stop it";
const STALLED = `${SILENT}. This call may still take effect, so check before repeating it`;

/** Silence is counted in steps, so that a stall of this process is not taken for the owner's. */
const SILENT_STEPS = 6;

/** A connection to the process that owns a profile. */
export class SocketClient {
  /** The owner has gone; calls now fail with `Handover`. */
  gone = false;
  onGone = () => {};
  #pending = new Map<number, Pending>();
  #unsent: { line: string; pending?: Pending }[] = [];
  #lastId = 0;
  /** How many lines have come from the owner. */
  #heard = 0;
  #pingedAt = -1;

  /** Undefined if no one serves the socket, or has answered by the time `signal` aborts. */
  static async open(path: string, signal: Signal, clock: Clock): Promise<SocketClient | undefined> {
    const client = new SocketClient(connect(path), clock);
    try {
      await client.#request(HELLO, {}, signal);
      return client;
    } catch {
      client.#end(true);
      return undefined;
    }
  }

  private constructor(
    private readonly socket: Socket,
    private readonly clock: Clock,
  ) {
    readLines(socket, (line) => this.#take(JSON.parse(line)));
    socket.on("error", () => {});
    socket.on("close", () => this.#end(false));
  }

  call(name: OperationName, params: unknown, { signal, timeout, proxy, token }: Terms): Promise<unknown> {
    if (this.gone) throw new Handover();
    // JSON has no infinity.
    const seconds = timeout && Math.min(timeout, Number.MAX_VALUE);
    const terms = { timeout: seconds, "rpc.proxy": proxy, "rpc.token": token };
    return this.#request(name, { ...(params as object), ...terms }, signal, operations[name], timeout);
  }

  /** Calls that end by themselves are first given the time to, unless `interrupt`. */
  async close(interrupt = false): Promise<void> {
    const busy = [...this.#pending.values()].filter(({ operation }) => !operation?.watches);
    if (!interrupt) await Promise.allSettled(busy.map(({ answer }) => answer));
    this.#end(true);
  }

  #request(method: string, params: object, signal?: Signal, operation?: Operation, timeout?: number): Promise<unknown> {
    signal?.throwIfAborted();
    const id = ++this.#lastId;
    const line = JSON.stringify({ jsonrpc: "2.0", id, method, params });
    if (line.length > MAX_REQUEST_LENGTH)
      throw new WaypostError("too-large", `a call is at most ${MAX_REQUEST_LENGTH} characters long; send it as a file`);
    const pending = { operation, sent: false } as Pending;
    pending.answer = new Promise((resolve, reject) => Object.assign(pending, { resolve, reject }));
    this.#pending.set(id, pending);
    this.#send(line, pending);

    // It does not wait for the owner, which may be suspended.
    const abandon = (reason: unknown) => {
      this.#send(JSON.stringify({ jsonrpc: "2.0", method: CANCEL, params: { id } }));
      pending.reject(reason);
    };
    const cancel = () => abandon(signal?.reason);
    const stalled = () =>
      abandon(operation?.access === "read" ? new WaypostError("refused", SILENT) : new WaypostError("closed", STALLED));
    const stopWatching = timeout === undefined ? undefined : this.#watch(timeout * SECOND, stalled);
    const forget = () => {
      stopWatching?.();
      this.#pending.delete(id);
      signal?.removeEventListener("abort", cancel);
    };
    signal?.addEventListener("abort", cancel);
    pending.answer.then(forget, forget);
    return pending.answer;
  }

  /**
   * The owner keeps a call's time, which a suspended one cannot. So after `ms`, this calls `stalled` once the owner
   * leaves even a greeting unanswered. Returns the function that ends the watch.
   */
  #watch(ms: number, stalled: () => void): () => void {
    let heard = -1;
    let silentSteps = 0;
    const look = () => {
      // An owner with its hands full reads no greeting.
      silentSteps = heard === this.#heard && this.#pending.size < MAX_CALLS ? silentSteps + 1 : 0;
      heard = this.#heard;
      if (silentSteps === SILENT_STEPS) return stalled();
      if (this.#pingedAt !== heard) this.#send(JSON.stringify({ jsonrpc: "2.0", id: null, method: HELLO }));
      this.#pingedAt = heard;
      stop = this.clock.after(LEAST_PATIENCE / SILENT_STEPS, look);
    };
    let stop = this.clock.after(ms, look);
    return () => stop();
  }

  /** Requests made in one turn leave in one write, so that the owner commits them together. */
  #send(line: string, pending?: Pending): void {
    if (this.#unsent.push({ line, pending }) > 1) return;
    process.nextTick(() => {
      const batch = this.#unsent.splice(0);
      if (!this.socket.writable) return;
      this.socket.cork();
      for (const { line } of batch) this.socket.write(`${line}\n`);
      this.socket.uncork();
      // A write that fails at once reached no one: the owner had gone before this process noticed.
      if (!this.socket.errored) for (const { pending } of batch) if (pending) pending.sent = true;
    });
  }

  #take({ id, result, error, method }: Response & { method?: string }): void {
    this.#heard++;
    if (method === CLOSING) this.#end(true);
    const pending = this.#pending.get(id as number);
    if (error) pending?.reject(new WaypostError(error.data.code, error.message));
    else pending?.resolve(result);
  }

  #end(orderly: boolean): void {
    if (this.gone) return;
    this.gone = true;
    this.socket.destroy();
    for (const { operation, sent, reject } of this.#pending.values())
      reject(orderly || !sent || operation?.access === "read" ? new Handover() : new WaypostError("closed", DIED));
    this.onGone();
  }
}
