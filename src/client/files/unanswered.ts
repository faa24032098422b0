import { HOUR } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { Transfer } from "./records.js";
import type { Transfers } from "./transfers.js";

const KEY = "unanswered-pushes";
const MAX_CALLS = 20;
/** This long after its files have arrived, repeating a call means another copy. */
const MEMORY = HOUR;

/** What makes two uploads the same. Standard input has no `path`. */
export type Identity = Pick<Transfer, "file" | "name" | "folder" | "path">;

/** The numbers of a call's first and last upload. Those between are its too. */
type Call = [first: number, last: number];

const callOf = (uploads: Transfer[]): Call => [uploads[0]?.id ?? 0, uploads.at(-1)?.id ?? 0];
const isSame = (a: Identity, b?: Identity) => a.file === b?.file && a.folder === b.folder && a.path === b.path;

/** Calls of `file send` whose caller left before the answer. Whoever repeats one means to finish it, not to send twice. */
export class Unanswered {
  /** The first uploads of the calls whose caller is still waiting. */
  readonly #attended = new Set<number>();

  constructor(
    private readonly core: Core,
    private readonly transfers: Transfers,
  ) {}

  /** The uploads of such a call for just these files, unless one has been given up. */
  find(peer: Id, wanted: Identity[]): Transfer[] | undefined {
    const since = this.core.clock.now() - MEMORY;
    for (const [first, last] of this.#calls) {
      if (this.#attended.has(first) || last - first + 1 !== wanted.length) continue;
      const uploads = this.transfers
        .all("id BETWEEN ? AND ? ORDER BY id", first, last)
        .filter((upload) => upload.peer === peer && (!upload.ended || upload.state === "done"));
      const isRecent = uploads.some(({ ended, updated }) => !ended || updated >= since);
      if (isRecent && wanted.every((one, index) => isSame(one, uploads[index]))) return uploads;
    }
    return undefined;
  }

  /** Call in the transaction that queues them. */
  add(uploads: Transfer[]): void {
    const call = callOf(uploads);
    this.core.values.set(KEY, [...this.#others(call), call].slice(-MAX_CALLS));
  }

  /** The call is answered if `work` succeeds. */
  async attend<T>(uploads: Transfer[], work: () => Promise<T>): Promise<T> {
    const call = callOf(uploads);
    this.#attended.add(call[0]);
    try {
      const result = await work();
      if (!this.core.closing.aborted) this.core.values.set(KEY, this.#others(call));
      return result;
    } finally {
      this.#attended.delete(call[0]);
    }
  }

  get #calls(): Call[] {
    return this.core.values.get<Call[]>(KEY) ?? [];
  }

  #others([first]: Call): Call[] {
    return this.#calls.filter((call) => call[0] !== first);
  }
}
