import { asWaypostError, WaypostError } from "../../common/errors.js";
import { operationNamed } from "../params.js";
import type { CallOptions } from "../perform.js";
import { isOperation, type OperationName } from "../table.js";
import { CANCEL, CLOSING, HELLO, type RequestId, type Response, RPC_CODES } from "./protocol.js";

export type Call = (name: OperationName, params: unknown, options: CallOptions) => Promise<unknown>;

/** Thrown by a call that had no effect because the profile is changing owners. It gets no answer but `CLOSING`. */
export class Handover extends Error {}

const failure = (id: RequestId, code: number, error: WaypostError): Response => ({
  jsonrpc: "2.0",
  id,
  error: { code, message: error.message, data: { code: error.code } },
});
const invalid = (id: RequestId, code: number, message: string) => failure(id, code, new WaypostError("usage", message));
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** The serving end of one JSON-RPC connection, over anything that carries whole texts. */
export class RpcPeer {
  #running = new Map<AbortController, unknown>();
  /** It is another Waypost process, which never closes half of its connection. */
  greeted = false;

  constructor(
    private readonly call: Call,
    private readonly send: (text: string) => void,
  ) {}

  /** Resolves once any answer is sent. */
  async receive(text: string): Promise<void> {
    let request: unknown;
    try {
      request = JSON.parse(text);
    } catch {
      return this.send(JSON.stringify(invalid(null, RPC_CODES.parse, "the request is not JSON")));
    }
    const batch = Array.isArray(request) && request.length ? request : undefined;
    const answers = (await Promise.all((batch ?? [request]).map((one) => this.#answer(one)))).filter(Boolean);
    if (answers.length) this.send(JSON.stringify(batch ? answers : answers[0]));
  }

  /** The connection is gone: its calls are aborted, and what they queued stays queued. */
  abort(): void {
    for (const controller of this.#running.keys()) controller.abort();
  }

  sayClosing(): void {
    if (this.greeted) this.send(JSON.stringify({ jsonrpc: "2.0", method: CLOSING }));
    else this.abort();
  }

  async #answer(request: unknown): Promise<Response | undefined> {
    const { jsonrpc, method, params = {}, id } = isObject(request) ? request : ({} as Record<string, unknown>);
    const validId = id === undefined || id === null || typeof id === "string" || typeof id === "number";
    if (jsonrpc !== "2.0" || typeof method !== "string" || !validId)
      return invalid(null, RPC_CODES.request, 'a request is {"jsonrpc":"2.0","id":…,"method":"…","params":{…}}');
    try {
      const result = await this.#run(method, params, id);
      return id === undefined ? undefined : { jsonrpc, id, result };
    } catch (thrown) {
      if (id === undefined || (thrown instanceof Handover && this.greeted)) return undefined;
      const error =
        thrown instanceof Handover
          ? new WaypostError("closed", "the profile's owner is closing; connect again")
          : asWaypostError(thrown);
      return failure(
        id,
        error.code !== "usage" ? RPC_CODES.failed : isOperation(method) ? RPC_CODES.params : RPC_CODES.method,
        error,
      );
    }
  }

  async #run(method: string, params: unknown, id: unknown): Promise<unknown> {
    if (method === HELLO) this.greeted = true;
    if (method === CANCEL)
      for (const [controller, running] of this.#running)
        if (isObject(params) && running === params.id) controller.abort();
    if (method === HELLO || method === CANCEL) return {};

    const name = operationNamed(method);
    if (!isObject(params) && !(Array.isArray(params) && !params.length))
      throw new WaypostError("usage", "parameters are an object, by name");
    const { timeout, ...values } = { ...params } as Record<string, unknown>;
    if (timeout !== undefined && !(typeof timeout === "number" && timeout >= 0))
      throw new WaypostError("usage", "timeout is a number of seconds");
    const controller = new AbortController();
    this.#running.set(controller, id);
    try {
      return await this.call(name, values, { signal: controller.signal, timeout });
    } finally {
      this.#running.delete(controller);
    }
  }
}
