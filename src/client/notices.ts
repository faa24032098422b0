import type { Changes } from "./changes.js";

/** Each type of notice with its keys. A feature adds its types by declaration merging. */
export interface NoticeBodies {
  /** The connection came or went. */
  link: { connected: boolean };
  /** Something we sent changed its state. */
  delivery: Record<never, never>;
}

export type Notice = { [K in keyof NoticeBodies]: { seq: number; type: K } & NoticeBodies[K] }[keyof NoticeBodies];

const MAX_NOTICES = 256;

/** Passing news for screens and progress bars. Unlike events they are not stored, and only the newest of each counts. */
export class Notices {
  #newest = new Map<string, Notice>();
  /** Starts above any number that an earlier owner of the profile gave out, since a reader may outlive its owner. */
  #seq = Date.now() * 1000;

  constructor(private readonly changes: Changes) {}

  /** Replaces the previous notice of this type and `subject`. */
  post<T extends keyof NoticeBodies>(type: T, body: NoticeBodies[T], subject = ""): void {
    const key = `${type} ${subject}`;
    this.#newest.delete(key);
    this.#newest.set(key, { seq: ++this.#seq, type, ...body } as Notice);
    if (this.#newest.size > MAX_NOTICES) this.#newest.delete(this.#newest.keys().next().value as string);
    this.changes.notify();
  }

  /** A number from the future, as after the clock was set back, reads from the start. */
  after(seq: number): Notice[] {
    return seq === this.#seq ? [] : [...this.#newest.values()].filter((notice) => notice.seq > seq || seq > this.#seq);
  }
}
