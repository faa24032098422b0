import { asWaypostError, codeOf, WaypostError } from "../src/common/errors.js";
import { inert, inertLine } from "../src/common/text.js";

export const EXIT = { failed: 1, usage: 2, queued: 3 };

export const jsonLine = (value: unknown): string => inert(JSON.stringify(value));

const ignore = () => {};

/** Without a listener of ours, a failed write would end the process. The one that a worker thread adds throws again. */
const guarded = (stream: NodeJS.WriteStream) => stream.off("error", ignore).on("error", ignore);

export function printError(text: string): void {
  guarded(process.stderr).write(text);
}

/** A remark for people, on standard error. */
export const notice = (text: string): void => printError(`waypost: ${inertLine(text)}\n`);

/** The output's reader has what it wanted, as with `| head`. */
export const readerHasGone = (error: unknown): boolean => codeOf(error) === "EPIPE";

function outputError(error: Error): Error {
  if (readerHasGone(error)) return error;
  const { code, message } = asWaypostError(error);
  return new WaypostError(code, `standard output: ${message}`, { cause: error });
}

/** Resolves once the data has left this process. If its reader has gone, rejects with an error that `readerHasGone`. */
export function write(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) =>
    guarded(process.stdout).write(data, (error) => (error ? reject(outputError(error)) : resolve())),
  );
}

export const print = (lines: readonly string[]): Promise<void> =>
  lines.length ? write(`${lines.join("\n")}\n`) : Promise.resolve();

/** Prints one line and sets the exit status. */
export function fail(thrown: unknown): void {
  if (readerHasGone(thrown)) return;
  const { code, message, cause } = asWaypostError(thrown);
  notice(message);
  if (process.env.WAYPOST_DEBUG) console.error(cause ?? thrown);
  process.exitCode =
    code === "usage" ? EXIT.usage : code === "timeout" || code === "offline" ? EXIT.queued : EXIT.failed;
}
