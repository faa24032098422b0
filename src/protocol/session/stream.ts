export interface StreamReader {
  /** The chunk is the reader's to keep, and ends at any byte. */
  data(chunk: Uint8Array): void;
  /** Called once, after the last chunk, whichever end closed. `error` says why, unless the close was orderly. */
  close(error?: Error): void;
}

/** A connection as both ends of a session see it, be it TLS or WebSocket. No method throws, even after the close. */
export interface ByteStream {
  /** Starts the flow; nothing is lost before that. A later call hands the stream to another reader. */
  read(reader: StreamReader): void;
  /**
   * Never refuses, so a writer holds back by watching `unsent`. `flushed` is called later, once the bytes have left
   * this process or the stream has closed. The bytes must not change until then.
   */
  write(bytes: Uint8Array, flushed?: () => void): void;
  /** Bytes written and not yet flushed. */
  readonly unsent: number;
  /** Stops taking bytes from the peer. Those already taken may still arrive. */
  pause(): void;
  resume(): void;
  /** Closes after all that was written. A peer that does not read can hold this up until `destroy`. */
  end(): void;
  /** Closes now, dropping what is unsent. */
  destroy(): void;
}
