import type { Command } from "commander";
import type { Handle } from "../src/api/handle.js";
import { checkValue, fromWord } from "../src/api/params.js";
import { type OperationName, operations } from "../src/api/table.js";
import { Context } from "./context.js";
import { readerHasGone } from "./output.js";
import { kebab, sendsText } from "./table-commands.js";

/** Messages of `--lines` under way at once, so that they share commits and round trips. */
const LINES_IN_FLIGHT = 512;

/** An operation's parameters as given on its command line, with no file or input read yet. */
export function paramsFrom(name: OperationName, command: Command): Record<string, unknown> {
  const words = [...command.processedArgs];
  const values: Record<string, unknown> = {};
  for (const [key, { kind, positional, many, hidden }] of Object.entries(operations[name].params)) {
    const given: string | string[] | true | undefined = hidden
      ? undefined
      : positional
        ? words.shift()
        : command.getOptionValue(key);
    if (given === undefined || (Array.isArray(given) && !given.length)) continue;
    const read = (word: string) =>
      checkValue(kind, fromWord(kind, word), positional ? `<${kebab(key)}>` : `--${kebab(key)}`);
    if (given === true) values[key] = given;
    else if (many) values[key] = (given as string[]).map(read);
    else values[key] = read(Array.isArray(given) ? given.join(" ") : given);
  }
  return values;
}

async function readInputs(name: OperationName, values: Record<string, unknown>): Promise<void> {
  for (const [key, { kind }] of Object.entries(operations[name].params)) {
    const value = values[key];
    if (typeof value === "string" && (kind === "document" || (kind === "text" && value === "-"))) {
      values[key] = await (await import("./input.js")).readText(value);
    }
  }
}

/** Each line is reported once the relay holds it. After a failure no more are started; a report that no one reads is none. */
async function sendLines(
  context: Context,
  handle: Handle,
  name: OperationName,
  values: Record<string, unknown>,
): Promise<void> {
  const { text = "-" } = values as { text?: string };
  const groups =
    text === "-" ? (await import("./input.js")).stdinLines() : [text.split(/[\r\n]/).filter((line) => line.trim())];
  const reports: Promise<void>[] = [];
  const errors: unknown[] = [];
  const stop = (error: unknown) => {
    errors.push(error);
    // The next line may be hours away, as from `tail -f`.
    if (text === "-") process.stdin.destroy();
  };
  let { timeout } = context;
  const start = (line: string) => {
    const result = handle.call(name, { ...values, text: line } as never, { timeout }) as Promise<{ state: string }>;
    const report = Promise.allSettled([result, reports.at(-1)]).then(async () => {
      // The time allowed has been spent once; the rest need only be queued.
      if ((await result).state === "queued") timeout = undefined;
      await context.report(name, await result).catch((error) => {
        if (!readerHasGone(error)) throw error;
      });
    });
    reports.push(report.catch(stop));
  };
  try {
    // Only calls that start with no wait between them share a commit.
    for await (const lines of groups) {
      for (const line of lines) {
        if (reports.length === LINES_IN_FLIGHT) await reports.splice(0, LINES_IN_FLIGHT / 4).at(-1);
        if (!errors.length) start(line);
      }
      if (errors.length) break;
    }
  } catch (error) {
    errors.push(error);
  }
  await reports.at(-1);
  if (errors.length) throw errors[0];
}

export async function runOperation(name: OperationName, command: Command): Promise<void> {
  const context = new Context(command);
  const values = paramsFrom(name, command);
  if (sendsText(operations[name]) && command.getOptionValue("lines"))
    return context.withProfile((handle) => sendLines(context, handle, name, values));
  await readInputs(name, values);
  await context.withProfile(async (handle) =>
    context.report(name, await handle.call(name, values as never, { timeout: context.timeout })),
  );
}
