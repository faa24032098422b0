import { createInterface } from "node:readline/promises";
import { WaypostError } from "../src/common/errors.js";
import { decodeText, encodingOf } from "../src/common/text.js";
import { readLimited } from "../src/storage/files.js";

/** Twice what the largest relay carries in a message, since the text may be in UTF-16. */
const MAX_TEXT_BYTES = 40 * 1024 * 1024;
const STDIN = "standard input";

const tooLarge = (what: string) =>
  new WaypostError("too-large", `${what} is larger than ${MAX_TEXT_BYTES} bytes; send it as a file`);

async function readStdin(): Promise<Uint8Array> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin) {
    size += chunk.length;
    if (size > MAX_TEXT_BYTES) throw tooLarge(STDIN);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The text of a file, or of standard input for `-`, without its last line ending. */
export async function readText(path: string): Promise<string> {
  if (!path) throw new WaypostError("usage", "the name of the file is empty; give one, or - for standard input");
  const text =
    path === "-" ? decodeText(await readStdin(), STDIN) : decodeText(readLimited(path, MAX_TEXT_BYTES, "a text"), path);
  return text.replace(/\n$/, "");
}

/** The lines of standard input that are not blank, in the groups in which they come. */
export async function* stdinLines(): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let partial = "";
  const decode = (chunk?: Buffer) => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? "";
    } catch {
      throw new WaypostError("malformed", `${STDIN} is not UTF-8 or UTF-16 text; convert it to UTF-8`);
    }
  };
  for await (const chunk of process.stdin) {
    decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true });
    const lines = decode(chunk).split(/[\r\n]/);
    lines[0] = partial + lines[0];
    partial = lines.pop() as string;
    yield lines.filter((line) => line.trim());
    if (partial.length > MAX_TEXT_BYTES) throw tooLarge("a line");
  }
  partial += decode();
  if (partial.trim()) yield [partial];
}

/** Asks a yes-or-no question. Without a terminal nothing prompts, and the answer is no. */
export async function confirm(question: string): Promise<boolean> {
  if (!process.stdin.isTTY) return false;
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  try {
    return /^y(es)?$/i.test((await terminal.question(`${question} [y/N] `)).trim());
  } finally {
    terminal.close();
  }
}
