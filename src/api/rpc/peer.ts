import { asWaypostError, usage, WaypostError } from "../../common/errors.js";
import { operationNamed } from "../params.js";
import { isOperation, operations } from "../table.js";
import {
  CANCEL,
  type Call,
  CLOSING,
  checkTimeout,
  Handover,
  HELLO,
  MAX_CALLS,
  type RequestId,
  type Response,
  RPC_CODES,
} from "./protocol.js";

/** Calls that wait for news do not count towards `MAX_CALLS`, since they may never end. More than this are refused. */
const MAX_WATCHES = 256;
const MAX_BATCH = 1000;
/** For a whole batch. */
const MAX_ANSWER_LENGTH = 256 * 1024 * 1024;

/** A connection that carries whole texts. */
export interface Wire {
  send(text: string): void;
  /** The caller is behind with its reading. Call `pump` when that ends. */
  congested(): boolean;
  /** Stops or resumes the flow of requests. */
  hold(held: boolean): void;
}

const failure = (id: RequestId, code: number, error: WaypostError): Response => ({
  jsonrpc: "2.0",
  id,
  error: { code, message: error.message, data: { code: error.code } },
});
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const isId = (id: unknown): id is RequestId => id === null || typeof id === "string" || typeof id === "number";

/** Undefined if it takes more than `room` characters. */
function textOf(response: Response, room: number): string | undefined {
  try {
    const text = JSON.stringify(response);
    return text.length <= room ? text : undefined;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    return JSON.stringify(failure(response.id, RPC_CODES.failed, asWaypostError(error)));
  }
}

/** The serving end of one JSON-RPC connection. Its calls start in order, and each is answered when it ends. */
export class RpcPeer {
  /** It is another Waypost process, which never closes half of its connection. */
  greeted = false;
  #waiting: { request: unknown; settle(response: Promise<Response | undefined>): void }[] = [];
  #calls = new Map<AbortController, unknown>();
  #watches = new Map<AbortController, unknown>();
  #resting = false;
  #held = false;

  constructor(
    private readonly call: Call,
    private readonly wire: Wire,
  ) {}

  /** It waits for news and nothing else, so aborting its calls would lose nothing. */
  get onlyWatching(): boolean {
    return this.#watches.size > 0 && !this.#calls.size && !this.#waiting.length;
  }

  /** Resolves once any answer is sent. Never rejects. */
  async receive(text: string): Promise<void> {
    let parsed: unknown;
    try {
      parsed = JSON.parse(text);
    } catch {
      return this.refuse(usage("the request is not JSON; send one whole request or batch at a time"), RPC_CODES.parse);
    }
    const batch = Array.isArray(parsed) && parsed.length ? parsed : undefined;
    if (batch && batch.length > MAX_BATCH)
      return this.refuse(new WaypostError("limit", `a batch holds at most ${MAX_BATCH} requests; split it`));

    let room = MAX_ANSWER_LENGTH;
    const answering = (batch ?? [parsed]).map(async (request) => {
      const response = await new Promise<Response | undefined>((settle) => this.#waiting.push({ request, settle }));
      if (!response) return [];
      const tooLarge = () => new WaypostError("too-large", "the answer is too large; ask for less at a time");
      const answer = textOf(response, room) ?? JSON.stringify(failure(response.id, RPC_CODES.failed, tooLarge()));
      room -= answer.length;
      return [answer];
    });
    this.pump();
    const answers = (await Promise.all(answering)).flat();
    if (answers.length) this.wire.send(batch ? `[${answers.join()}]` : answers.join());
  }

  /** Answers something that could not be read as a request. */
  refuse(error: WaypostError, code = RPC_CODES.request): void {
    this.wire.send(JSON.stringify(failure(null, code, error)));
  }

  /** Starts what is waiting. A caller that does not read its answers gets no more of them, and slows no one else. */
  pump(): void {
    while (!this.#resting && this.#calls.size < MAX_CALLS && !this.wire.congested()) {
      const next = this.#waiting.shift();
      if (!next) break;
      next.settle(this.#answer(next.request));
    }
    if (this.#held === this.#waiting.length > 0) return;
    this.#held = !this.#held;
    this.wire.hold(this.#held);
  }

  /** The connection is gone: its calls are aborted, and what they queued stays queued. */
  abort(): void {
    this.#waiting = [];
    for (const controller of [...this.#calls.keys(), ...this.#watches.keys()]) controller.abort();
  }

  sayClosing(): void {
    if (this.greeted) this.wire.send(JSON.stringify({ jsonrpc: "2.0", method: CLOSING }));
    this.abort();
  }

  async #answer(request: unknown): Promise<Response | undefined> {
    const { jsonrpc, method, params, id } = isObject(request) ? request : ({} as Record<string, unknown>);
    if (jsonrpc !== "2.0" || typeof method !== "string" || !(id === undefined || isId(id))) {
      const error = usage('a request is {"jsonrpc":"2.0","id":…,"method":"…","params":{…}}');
      return failure(isId(id) ? id : null, RPC_CODES.request, error);
    }
    try {
      const result = (await this.#run(method, params ?? {}, id)) ?? null;
      return id === undefined ? undefined : { jsonrpc, id, result };
    } catch (thrown) {
      if (id === undefined || (thrown instanceof Handover && this.greeted)) return undefined;
      const error =
        thrown instanceof Handover
          ? new WaypostError("closed", "the profile's owner is closing; connect again")
          : asWaypostError(thrown);
      const code = error.code !== "usage" ? "failed" : isOperation(method) ? "params" : "method";
      return failure(id, RPC_CODES[code], error);
    }
  }

  async #run(method: string, params: unknown, id: unknown): Promise<unknown> {
    if (method === HELLO) this.greeted = true;
    if (method === CANCEL && isObject(params) && isId(params.id))
      for (const [controller, running] of [...this.#calls, ...this.#watches])
        if (running === params.id) controller.abort();
    if (method === HELLO || method === CANCEL) return {};

    const name = operationNamed(method);
    if (!isObject(params) && !(Array.isArray(params) && !params.length))
      throw usage("parameters are an object, by name");
    const { timeout, "rpc.proxy": proxy, "rpc.token": token, ...values } = { ...params } as Record<string, unknown>;
    checkTimeout(timeout);
    const { watches, access } = operations[name];
    if (watches && this.#watches.size >= MAX_WATCHES)
      throw new WaypostError("limit", `${MAX_WATCHES} calls are waiting for news on this connection; cancel some`);
    if (access === "read") this.#rest();

    const running = watches ? this.#watches : this.#calls;
    const controller = new AbortController();
    running.set(controller, id);
    try {
      const text = (value: unknown) => (value === undefined ? undefined : String(value));
      return await this.call(name, values, {
        signal: controller.signal,
        timeout,
        proxy: text(proxy),
        token: text(token),
      });
    } finally {
      running.delete(controller);
      this.pump();
    }
  }

  /** What is read may be large, so its answer gets the time to show congestion. Sends start together, to share a commit. */
  #rest(): void {
    this.#resting = true;
    setImmediate(() => {
      this.#resting = false;
      this.pump();
    });
  }
}
