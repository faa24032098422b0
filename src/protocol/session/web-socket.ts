// Over WebSocket the byte stream travels in binary messages, whose boundaries mean nothing.
import { type Clock, systemClock } from "../../common/clock.js";
import { protocolError, WaypostError } from "../../common/errors.js";
import type { ByteStream, StreamReader } from "./stream.js";

/** A message is held whole before its reader sees it, so either end closes on a larger one. */
export const MAX_MESSAGE_BYTES = 128 * 1024;
/** Browsers do not say when a message has left, so `bufferedAmount` is looked at this often while it matters. */
const FLUSH_POLL_MS = 10;
const [CONNECTING, OPEN, CLOSED] = [0, 1, 3];

export function messagesOf(bytes: Uint8Array): Uint8Array[] {
  const messages = [];
  for (let at = 0; at < bytes.length; at += MAX_MESSAGE_BYTES)
    messages.push(bytes.subarray(at, at + MAX_MESSAGE_BYTES));
  return messages;
}

export const notBinary = (): WaypostError => protocolError("a WebSocket message is text, not binary");

/** The part of the standard `WebSocket` that is used here. */
export interface StandardWebSocket {
  binaryType: string;
  readonly readyState: number;
  readonly bufferedAmount: number;
  send(data: Uint8Array<ArrayBuffer>): void;
  close(): void;
  addEventListener(type: "open" | "error" | "close", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
}

/** The socket may still be connecting. A browser cannot stop reading, so `pause` holds messages in memory. */
export function webSocketStream(ws: StandardWebSocket, clock: Clock = systemClock): ByteStream {
  const received: Uint8Array[] = [];
  const unopened: Uint8Array[] = [];
  /** Each is due once `written` has been flushed up to `at`. */
  const notices: { at: number; flushed: () => void }[] = [];
  let written = 0;
  let reader: StreamReader | undefined;
  let error: Error | undefined;
  let paused = false;
  let ending = false;
  let closed = ws.readyState === CLOSED;
  let told = false;

  const unsent = () => (closed ? 0 : unopened.reduce((sum, bytes) => sum + bytes.length, ws.bufferedAmount));

  function deliver() {
    while (reader && (!paused || closed) && received.length) reader.data(received.shift() as Uint8Array);
    if (!reader || !closed || told) return;
    told = true;
    reader.close(error);
  }

  function poll() {
    const due = notices.splice(0, notices.findLastIndex(({ at }) => at <= written - unsent()) + 1);
    if (notices.length) clock.after(FLUSH_POLL_MS, poll);
    for (const { flushed } of due) flushed();
  }

  function send(bytes: Uint8Array) {
    for (const message of messagesOf(bytes)) ws.send(message as Uint8Array<ArrayBuffer>);
  }

  function destroy() {
    closed = true;
    ws.close();
    queueMicrotask(deliver);
  }

  ws.binaryType = "arraybuffer";
  ws.addEventListener("open", () => {
    for (const bytes of unopened.splice(0)) send(bytes);
    if (ending) ws.close();
  });
  ws.addEventListener("message", ({ data }) => {
    if (closed) return;
    if (typeof data === "string") {
      error ??= notBinary();
      return destroy();
    }
    received.push(new Uint8Array(data as ArrayBuffer));
    deliver();
  });
  ws.addEventListener("error", () => {
    error ??= new WaypostError("offline", "the WebSocket failed");
  });
  ws.addEventListener("close", () => {
    closed = true;
    deliver();
  });

  return {
    read(next) {
      reader = next;
      queueMicrotask(deliver);
    },
    write(bytes, flushed) {
      if (!ending && !closed && ws.readyState <= OPEN) {
        written += bytes.length;
        if (ws.readyState === CONNECTING) unopened.push(bytes);
        else send(bytes);
      }
      if (flushed && notices.push({ at: written, flushed }) === 1) clock.after(0, poll);
    },
    get unsent() {
      return unsent();
    },
    pause() {
      paused = true;
    },
    resume() {
      paused = false;
      queueMicrotask(deliver);
    },
    end() {
      ending = true;
      if (ws.readyState !== CONNECTING) ws.close();
    },
    destroy,
  };
}
