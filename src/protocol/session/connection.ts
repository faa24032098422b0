import { messageOf, WaypostError } from "../../common/errors.js";
import { concat } from "../../crypto/primitives.js";
import { ByteQueue } from "./byte-queue.js";
import type { ByteStream } from "./stream.js";

/** A frame of this size fills TLS records by itself, so joining it to others would only copy it. */
const LARGE_FRAME = 16 * 1024;

/** A client's stream to its relay: gathers input, joins output, and ends for one stated reason. */
export class Connection {
  readonly input = new ByteQueue();
  /** Why the connection is of no more use. */
  error: WaypostError | undefined;
  /** Resolves with `error` once the stream has closed. */
  readonly closed: Promise<WaypostError>;
  /** Called when `input` has grown and when `error` is set. What it throws fails the connection. */
  onChange = () => {};
  #output: Uint8Array[] = [];

  constructor(private readonly stream: ByteStream) {
    this.closed = new Promise((resolve) =>
      stream.read({
        data: (chunk) => {
          if (this.error) return;
          this.input.push(chunk);
          try {
            this.onChange();
          } catch (cause) {
            this.fail(
              cause instanceof WaypostError ? cause : new WaypostError("internal", messageOf(cause), { cause }),
            );
          }
        },
        close: (cause) => {
          const what = cause
            ? `the connection to the relay broke (${cause.message})`
            : "the relay closed the connection";
          resolve(this.#stop(new WaypostError("offline", what, { cause })));
        },
      }),
    );
  }

  /** Waits until `take` finds what it wants in the input. */
  until<T>(take: () => T | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onChange = () => {
        const value = this.error ? undefined : take();
        if (this.error) reject(this.error);
        if (value === undefined) return;
        this.onChange = () => {};
        resolve(value);
      };
      this.onChange();
    });
  }

  /** Resolves once flushed, so that the next write starts a TLS record of its own. */
  writeAlone(bytes: Uint8Array): Promise<void> {
    return new Promise((resolve) => this.stream.write(bytes, () => resolve()));
  }

  /** Leaves together with everything else that is sent in this tick. */
  send(frame: Uint8Array): void {
    if (this.error) return;
    if (frame.length >= LARGE_FRAME) {
      this.#flush();
      this.stream.write(frame);
    } else if (this.#output.push(frame) === 1) queueMicrotask(() => this.#flush());
  }

  /** Closes once all that was sent has left. */
  end(reason: WaypostError): void {
    this.#flush();
    this.#stop(reason);
    this.stream.end();
  }

  fail(error: WaypostError): void {
    this.#stop(error);
    this.stream.destroy();
  }

  #flush(): void {
    const frames = this.#output.splice(0);
    if (frames.length) this.stream.write(frames.length === 1 ? (frames[0] as Uint8Array) : concat(frames));
  }

  #stop(reason: WaypostError): WaypostError {
    if (this.error) return this.error;
    this.error = reason;
    this.onChange();
    return reason;
  }
}
