import { asWaypostError } from "../src/common/errors.js";
import { inert, inertLine } from "../src/common/text.js";

export const EXIT = { failed: 1, usage: 2, queued: 3 };

export const errorLine = (text: string): string => `waypost: ${inertLine(text)}\n`;

export const jsonLine = (value: unknown): string => inert(JSON.stringify(value));

/** A remark for people, on standard error. */
export function notice(text: string): void {
  process.stderr.write(errorLine(text));
}

/** Resolves once the lines have left this process. Rejects with EPIPE if their reader has gone. */
export function print(lines: readonly string[]): Promise<void> {
  if (!lines.length) return Promise.resolve();
  if (!process.stdout.listenerCount("error")) process.stdout.on("error", () => {});
  return new Promise((resolve, reject) =>
    process.stdout.write(`${lines.join("\n")}\n`, (error) => (error ? reject(error) : resolve())),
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
