// JSON-RPC 2.0 as the owner of a profile speaks it. A method is an operation's name; its parameters go by name, with
// `timeout` beside them.
import type { ErrorCode } from "../../common/errors.js";

export type RequestId = string | number | null;

export interface RpcError {
  code: number;
  message: string;
  data: { code: ErrorCode };
}

export interface Response {
  jsonrpc: "2.0";
  id: RequestId;
  result?: unknown;
  error?: RpcError;
}

export const RPC_CODES = { parse: -32700, request: -32600, method: -32601, params: -32602, failed: -32000 };

/** Asks to be told of `CLOSING`. Its answer also shows that the owner has taken the connection. */
export const HELLO = "rpc.hello";
/** From the owner: it is gone, and no call that it has not answered has had any effect. */
export const CLOSING = "rpc.closing";
/** From a caller, with the `id` of a call to abort. */
export const CANCEL = "rpc.cancel";
