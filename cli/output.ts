import { asWaypostError } from "../src/common/errors.js";
import { inert, inertLine } from "../src/common/text.js";

export const EXIT = { failed: 1, usage: 2, queued: 3 };

export const jsonLine = (value: unknown): string => inert(JSON.stringify(value));

/** With no listener, a write to a pipe whose reader has gone would end the process. */
const guarded = (stream: NodeJS.WriteStream) => (stream.listenerCount("error") ? stream : stream.on("error", () => {}));

export function printError(text: string): void {
  guarded(process.stderr).write(text);
}

/** A remark for people, on standard error. */
export const notice = (text: string): void => printError(`waypost: ${inertLine(text)}\n`);

/** Resolves once the lines have left this process. Rejects with EPIPE if their reader has gone. */
export function print(lines: readonly string[]): Promise<void> {
  if (!lines.length) return Promise.resolve();
  return new Promise((resolve, reject) =>
    guarded(process.stdout).write(`${lines.join("\n")}\n`, (error) => (error ? reject(error) : resolve())),
  );
}

/** Prints one line and sets the exit status. */
export function fail(thrown: unknown): void {
  // The reader has what it wanted, as with `| head`.
  if ((thrown as NodeJS.ErrnoException | undefined)?.code === "EPIPE") return;
  const { code, message, cause } = asWaypostError(thrown);
  notice(message);
  if (process.env.WAYPOST_DEBUG) console.error(cause ?? thrown);
  process.exitCode =
    code === "usage" ? EXIT.usage : code === "timeout" || code === "offline" ? EXIT.queued : EXIT.failed;
}
