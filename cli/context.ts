import type { Command } from "commander";
import { describeResult, whyQueued } from "../src/api/describe.js";
import { Handle, type HandleOptions, profileFolder } from "../src/api/handle.js";
import { type OperationName, operations } from "../src/api/table.js";
import { SECOND } from "../src/common/clock.js";
import { messageOf, WaypostError } from "../src/common/errors.js";
import { type PassphraseOptions, Unlocking } from "./backups/unlocking.js";
import { EXIT, jsonLine, notice, print, readerHasGone } from "./output.js";

/** How long calls get to end once the user has stopped the command. */
const LAST_CALLS = SECOND;

interface Globals {
  profile?: string;
  json?: boolean;
  timeout?: number;
  proxy?: string;
}

/** Of the two sources, one on the command line wins over one from the environment. */
function passphraseOptionsOf(command: Command): PassphraseOptions {
  const options = command.optsWithGlobals<PassphraseOptions>();
  const keys = ["passphraseFile", "passphraseCommand"] as const;
  const typed = keys.filter((key) => command.getOptionValueSourceWithGlobals(key) === "cli");
  const [key, other] = typed.length ? typed : keys.filter((key) => options[key]);
  if (other) throw new WaypostError("usage", "give --passphrase-file or --passphrase-command, not both");
  // A script's unset variable must not make a profile that is not encrypted.
  if (key && !options[key]) throw new WaypostError("usage", "the passphrase option is empty; name a file or a command");
  return key ? { [key]: options[key] } : {};
}

/** What every client command works with: the global options, the profile and the output. */
export class Context {
  readonly folder: string;
  readonly json: boolean;
  readonly timeout: number | undefined;
  readonly clientOptions: HandleOptions;
  readonly unlocking: Unlocking;
  #queued = false;

  constructor(command: Command) {
    const { profile, json, timeout, proxy } = command.optsWithGlobals<Globals>();
    this.folder = profileFolder(profile);
    this.json = Boolean(json);
    this.timeout = timeout;
    this.unlocking = new Unlocking(passphraseOptionsOf(command));
    this.clientOptions = { proxy, timeout, passphrase: () => this.unlocking.forOpening("the profile") };
  }

  async withProfile<T>(work: (handle: Handle) => Promise<T>, options: HandleOptions = {}): Promise<T> {
    const handle = await this.unlocking.attempt("the profile", () =>
      Handle.open(this.folder, { ...this.clientOptions, ...options }),
    );
    try {
      return await work(handle);
    } finally {
      await handle.close();
    }
  }

  /**
   * For a command that runs until it is stopped: SIGINT and SIGTERM abort the signal, and the exit is orderly. Until the
   * profile is open there is nothing to put in order, so they end the process.
   */
  untilStopped(work: (handle: Handle, signal: AbortSignal) => Promise<void>): Promise<void> {
    return this.withProfile(
      async (handle) => {
        const stop = new AbortController();
        const abort = () => {
          stop.abort();
          // A call that takes no signal, such as an acknowledgement, may be waiting on an owner that is suspended.
          setTimeout(() => handle.close(true).catch(() => {}), LAST_CALLS).unref();
        };
        process.once("SIGINT", abort).once("SIGTERM", abort);
        try {
          await work(handle, stop.signal);
        } catch (error) {
          if (!stop.signal.aborted) throw error;
        } finally {
          process.off("SIGINT", abort).off("SIGTERM", abort);
          if (stop.signal.aborted) await handle.close(true);
        }
      },
      { stayConnected: true },
    );
  }

  /** Prints an operation's result. If the work is still queued, says why and sets the exit status. */
  async report(name: OperationName, result: unknown): Promise<void> {
    const rows: unknown[] = Array.isArray(result) ? result : [result];
    const { none, network } = operations[name];
    if (!rows.length && none && !this.json) notice(none);
    const reason = whyQueued(result);
    if (reason && !this.#queued) {
      this.#queued = true;
      notice(`still queued, and sent by any later command: ${reason}`);
      process.exitCode = EXIT.queued;
    }
    await print(this.json ? rows.map(jsonLine) : describeResult(name, result)).catch((error) => {
      if (network !== "send" || readerHasGone(error)) throw error;
      throw new WaypostError(
        "storage",
        `the command has done its work, so do not repeat it; only its report is lost: ${messageOf(error.cause)}`,
      );
    });
  }
}
