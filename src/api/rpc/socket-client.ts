import { connect, type Socket } from "node:net";
import { WaypostError } from "../../common/errors.js";
import type { CallOptions } from "../perform.js";
import { type OperationName, operations } from "../table.js";
import { readLines, writeLine } from "./lines.js";
import { Handover } from "./peer.js";
import { CANCEL, CLOSING, HELLO, type Response } from "./protocol.js";

interface Pending {
  name: string;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** A connection to the process that owns a profile. */
export class SocketClient {
  /** The owner has gone; calls now fail with `Handover`. */
  gone = false;
  #pending = new Map<number, Pending>();
  #lastId = 0;

  /** Undefined if no one serves the socket. */
  static async open(path: string): Promise<SocketClient | undefined> {
    const client = new SocketClient(connect(path));
    return client.#request(HELLO, {}).then(
      () => client,
      () => undefined,
    );
  }

  private constructor(private readonly socket: Socket) {
    readLines(socket, (line) => this.#take(JSON.parse(line)), Number.POSITIVE_INFINITY);
    socket.on("error", () => {});
    socket.on("close", () => this.#end(false));
  }

  async call(name: OperationName, params: unknown, { signal, timeout }: CallOptions): Promise<unknown> {
    signal?.throwIfAborted();
    if (this.gone) throw new Handover();
    const answer = this.#request(name, { ...(params as object), timeout });
    const id = this.#lastId;
    const cancel = () => writeLine(this.socket, JSON.stringify({ jsonrpc: "2.0", method: CANCEL, params: { id } }));
    signal?.addEventListener("abort", cancel);
    try {
      return await answer;
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    } finally {
      signal?.removeEventListener("abort", cancel);
    }
  }

  async close(_interrupt?: boolean): Promise<void> {
    this.#end(true);
  }

  #request(method: string, params: object): Promise<unknown> {
    const id = ++this.#lastId;
    writeLine(this.socket, JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    return new Promise((resolve, reject) => this.#pending.set(id, { name: method, resolve, reject }));
  }

  #take({ id, result, error, method }: Response & { method?: string }): void {
    if (method === CLOSING) this.#end(true);
    const pending = this.#pending.get(id as number);
    this.#pending.delete(id as number);
    if (error) pending?.reject(new WaypostError(error.data.code, error.message));
    else pending?.resolve(result);
  }

  #end(orderly: boolean): void {
    this.gone = true;
    this.socket.destroy();
    const died =
      "the process that owned the profile stopped during this call, which may or may not have taken effect; check before repeating it";
    for (const { name, reject } of this.#pending.values()) {
      reject(
        orderly || operations[name as OperationName]?.access === "read"
          ? new Handover()
          : new WaypostError("closed", died),
      );
    }
    this.#pending.clear();
  }
}
