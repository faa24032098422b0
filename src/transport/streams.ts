// Node's two kinds of connection as a ByteStream. Classes, not closures: a relay holds tens of thousands.
import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import type { ByteStream, StreamReader } from "../protocol/session/stream.js";
import { MAX_MESSAGE_BYTES, messagesOf, notBinary } from "../protocol/session/web-socket.js";

/** Holds back the close of a connection that ends before anyone reads it. */
abstract class NodeStream {
  protected reader: StreamReader | undefined;
  protected error: Error | undefined;
  #closed = false;

  abstract resume(): void;

  read(reader: StreamReader): void {
    const first = !this.reader;
    this.reader = reader;
    if (first && this.#closed) queueMicrotask(() => this.closed());
    else if (first) this.resume();
  }

  protected closed(): void {
    this.#closed = true;
    this.reader?.close(this.error);
  }
}

export class SocketStream extends NodeStream implements ByteStream {
  constructor(private readonly socket: Socket) {
    super();
    socket.pause();
    socket.on("data", (chunk: Buffer) => this.reader?.data(chunk));
    socket.on("error", (error) => {
      this.error ??= error;
      socket.destroy();
    });
    socket.on("close", () => this.closed());
  }

  get unsent(): number {
    return this.socket.writableLength;
  }

  write(bytes: Uint8Array, flushed?: () => void): void {
    // A write after the end would destroy the socket, and with it what is still unsent.
    if (this.socket.writable) this.socket.write(bytes, flushed);
    else if (flushed) queueMicrotask(flushed);
  }

  pause(): void {
    if (this.socket.writable) this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  /** Reads on until the peer closes too: to close with bytes unread is a reset, which may cost the peer our last. */
  end(): void {
    this.socket.end().resume();
  }

  destroy(): void {
    this.socket.destroy();
  }
}

/** For `ws`, at either end. Compression gains nothing on ciphertext, and pongs are rationed below. */
export const webSocketOptions = {
  maxPayload: MAX_MESSAGE_BYTES,
  maxFragments: 256,
  maxBufferedChunks: 1024,
  perMessageDeflate: false,
  autoPong: false,
};

export class WsStream extends NodeStream implements ByteStream {
  constructor(private readonly ws: WebSocket) {
    super();
    ws.pause();
    const fail = (error: Error) => {
      this.error ??= error;
      ws.terminate();
    };
    ws.on("message", (data: Buffer, binary) => (binary ? this.reader?.data(data) : fail(notBinary())));
    // A peer that pings and never reads must not pile up pongs.
    ws.on("ping", (data) => ws.bufferedAmount || ws.pong(data));
    ws.on("error", fail);
    ws.on("close", () => this.closed());
  }

  get unsent(): number {
    return this.ws.bufferedAmount;
  }

  write(bytes: Uint8Array, flushed?: () => void): void {
    const messages = this.ws.readyState === this.ws.OPEN ? messagesOf(bytes) : [];
    if (!messages.length && flushed) queueMicrotask(flushed);
    for (const message of messages) this.ws.send(message, message === messages.at(-1) ? flushed : undefined);
  }

  pause(): void {
    if (this.ws.readyState === this.ws.OPEN) this.ws.pause();
  }

  resume(): void {
    this.ws.resume();
  }

  end(): void {
    this.ws.close(1000);
    this.ws.resume();
  }

  destroy(): void {
    this.ws.terminate();
  }
}
