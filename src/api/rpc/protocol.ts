// JSON-RPC 2.0 as the owner of a profile speaks it. A method is an operation's name; its parameters go by name, with
// `timeout` beside them.
import { SECOND } from "../../common/clock.js";
import { type ErrorCode, WaypostError } from "../../common/errors.js";
import type { CallOptions } from "../perform.js";
import type { OperationName } from "../table.js";

export type RequestId = string | number | null;

export interface Response {
  jsonrpc: "2.0";
  id: RequestId;
  result?: unknown;
  error?: { code: number; message: string; data: { code: ErrorCode } };
}

export const RPC_CODES = { parse: -32700, request: -32600, method: -32601, params: -32602, failed: -32000 };

/** Above the largest message that a relay carries, with every character escaped. */
export const MAX_REQUEST_LENGTH = 128 * 1024 * 1024;

/** With this many calls under way, a connection is not read until one ends. */
export const MAX_CALLS = 1024;

/** However short a caller's timeout, an owner that is merely busy or starting gets this long to answer. */
export const LEAST_PATIENCE = 3 * SECOND;

/** Asks to be told of `CLOSING`. Its answer also shows that the owner has taken the connection. */
export const HELLO = "rpc.hello";
/** From the owner: it is gone, and no call that it has not answered has had any effect. */
export const CLOSING = "rpc.closing";
/** From a caller, with the `id` of a call to abort. */
export const CANCEL = "rpc.cancel";

/** What goes with a call. Between processes, `proxy` and `token` are the parameters `rpc.proxy` and `rpc.token`. */
export interface Terms extends CallOptions {
  /** The call is refused unless the owner connects through this proxy. */
  proxy?: string;
  /** The call may do only what this token allows. */
  token?: string;
}

export type Call = (name: OperationName, params: unknown, terms: Terms) => Promise<unknown>;

/** Thrown by a call that had no effect because the profile is changing owners. It gets no answer but `CLOSING`. */
export class Handover extends Error {}

export function checkTimeout(timeout: unknown): asserts timeout is number | undefined {
  if (timeout !== undefined && !(typeof timeout === "number" && timeout >= 0))
    throw new WaypostError("usage", "timeout is a number of seconds");
}
