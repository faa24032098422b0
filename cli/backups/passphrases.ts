// Where the command line gets passphrases: a file, a command or a hidden prompt. Never an argument, which others can see.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import { normalPassphrase } from "../../src/client/vault/passphrase.js";
import { codeOf, WaypostError } from "../../src/common/errors.js";
import { decodeText, inertLine } from "../../src/common/text.js";
import { readLimited } from "../../src/storage/files.js";
import { notice } from "../output.js";

const MAX_SOURCE_BYTES = 16 * 1024;
const TRIES = 3;

export function passphraseInFile(path: string): string {
  const text = decodeText(readLimited(path, MAX_SOURCE_BYTES, "a passphrase file"), path);
  return normalPassphrase(text, `the passphrase file ${path}`);
}

/** The command may prompt on a terminal, but gets none of the input that is piped to us. */
export async function passphraseFromCommand(command: string): Promise<string> {
  const what = "the passphrase command's output";
  const child = spawn(command, { shell: true, stdio: [process.stdin.isTTY ? "inherit" : "ignore", "pipe", "inherit"] });
  const ended = once(child, "close");
  let output = Buffer.alloc(0);
  for await (const chunk of child.stdout) {
    output = Buffer.concat([output, chunk]);
    if (output.length <= MAX_SOURCE_BYTES) continue;
    child.kill();
    throw new WaypostError("too-large", `${what} is larger than ${MAX_SOURCE_BYTES} bytes; it should be one line`);
  }
  const [status, signal] = await ended;
  if (status !== 0)
    throw new WaypostError("passphrase", `the passphrase command ended with ${signal ?? `status ${status}`}; check it`);
  return normalPassphrase(decodeText(output, what), what);
}

/** Not while a screen of ours has the keyboard. */
const canPrompt = (): boolean => Boolean(process.stdin.isTTY) && !process.stdin.isRaw;

/** Nothing that is typed shows until `talk` ends. */
async function hidden<T>(talk: (ask: (question: string) => Promise<string>) => Promise<T>): Promise<T> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({ input: process.stdin, output: nowhere, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  try {
    return await talk(async (question) => {
      process.stderr.write(`${inertLine(question)}: `);
      const { value, done } = await lines.next();
      process.stderr.write("\n");
      if (done) throw new WaypostError("aborted", "cancelled");
      return value.trim();
    });
  } finally {
    terminal.close();
  }
}

/** Asks twice. Undefined for an empty answer, and without a terminal. */
export async function askNewPassphrase(question: string): Promise<string | undefined> {
  if (!canPrompt()) return undefined;
  return hidden(async (ask) => {
    for (let tries = 0; tries < TRIES; tries++) {
      const typed = await ask(question);
      if (!typed) return undefined;
      if (typed === (await ask("The same again"))) return typed;
      notice("those two differ");
    }
    throw new WaypostError("passphrase", "the passphrase was not typed the same way twice; nothing was changed");
  });
}

export const askPassphrase = async (what: string): Promise<string | undefined> =>
  canPrompt() ? (await hidden((ask) => ask(`Passphrase for ${what}`))) || undefined : undefined;

/** After `work` has failed for want of the right passphrase: asks for one and runs it again, a few times. */
export async function retryWithPrompt<T>(
  failure: unknown,
  what: string,
  work: (typed: string) => Promise<T>,
): Promise<T> {
  let error = failure;
  for (let tries = 0; tries < TRIES && codeOf(error) === "passphrase"; tries++) {
    if (tries) notice("wrong passphrase");
    const typed = await askPassphrase(what);
    if (typed === undefined) break;
    try {
      return await work(typed);
    } catch (thrown) {
      error = thrown;
    }
  }
  throw error;
}
