import { spawn } from "node:child_process";
import { once } from "node:events";
import { statSync } from "node:fs";
import { delimiter, join } from "node:path";
import type { Handle } from "../../src/api/handle.js";
import { type EventOptions, eventsOf } from "../../src/api/streams.js";
import type { EventType } from "../../src/client/events.js";
import { MINUTE, SECOND, systemClock } from "../../src/common/clock.js";
import { codeOf, messageOf, WaypostError } from "../../src/common/errors.js";
import { Deadline, type Signal, sleep } from "../../src/common/signal.js";
import { jsonLine, notice } from "../output.js";

const RETRY = { first: SECOND / 4, longest: MINUTE };
/** Between asking a program to stop and killing it. */
const LAST_WORDS = 2 * SECOND;

type Program = [file: string, ...args: string[]];

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Splits at blanks outside quotes. No shell is involved, so what only a shell would understand is refused. */
export function splitCommand(line: string): Program {
  if (/[\\/]/.test(line) && isFile(line)) return [line];
  const QUOTED = /"([^"]*)"|'([^']*)'/g;
  const bare = line.replace(QUOTED, "");
  if (/["']/.test(bare))
    throw new WaypostError("usage", "--exec has a quote that is not closed; close it, or put it inside the other kind");
  if (/[|&;<>`$]/.test(bare))
    throw new WaypostError("usage", `--exec runs no shell; for pipes and variables, write --exec "sh -c '…'"`);
  const [file, ...args] = (line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? []).map((word) =>
    word.replace(QUOTED, "$1$2"),
  );
  if (!file) throw new WaypostError("usage", '--exec needs a program to run, as in --exec "python3 bot.py"');
  return [file, ...args];
}

const cannotRun = (file: string) =>
  new WaypostError("usage", `cannot run ${file}; check that it exists, is executable and has a valid #! line`);

/** Finds a mistyped name now, not when the first event comes. Windows has rules of its own. */
export function checkProgram([file]: Program): void {
  const places = file.includes("/") ? [file] : (process.env.PATH ?? "").split(delimiter).map((dir) => join(dir, file));
  if (process.platform !== "win32" && !places.some(isFile)) throw cannotRun(file);
}

/** Gives undefined if the program succeeded, and else what it did. */
async function runOnce(
  [file, ...args]: Program,
  input: string,
  profile: string,
  signal: Signal,
): Promise<string | undefined> {
  // What it prints goes to standard error, which leaves standard output to the daemon's JSON.
  const child = spawn(file, args, { stdio: ["pipe", 2, 2], env: { ...process.env, WAYPOST_PROFILE: profile } });
  const stop = () => {
    child.kill();
    setTimeout(() => child.kill("SIGKILL"), LAST_WORDS).unref();
  };
  signal.addEventListener("abort", stop);
  child.stdin?.on("error", () => {}).end(`${input}\n`);
  try {
    const [status, killer] = await once(child, "exit");
    if (status === 0) return undefined;
    return signal.aborted ? messageOf(signal.reason) : killer ? `was killed by ${killer}` : `exited with ${status}`;
  } catch (error) {
    if (!/^(ENOENT|EACCES)$/.test(codeOf(error))) return `did not start (${messageOf(error)})`;
    throw cannotRun(file);
  } finally {
    signal.removeEventListener("abort", stop);
    child.stdin?.destroy();
  }
}

/** Runs the program for each event, one at a time and in order. An event is acknowledged when it exits with 0. */
export async function feedProgram(
  handle: Handle,
  program: Program,
  { cursor = "exec", types, signal, timeout }: EventOptions<EventType> & { signal: AbortSignal; timeout?: number },
): Promise<void> {
  for await (const event of eventsOf(handle, { cursor, types, signal })) {
    for (let pause = RETRY.first; ; pause = Math.min(2 * pause, RETRY.longest)) {
      const limit = new Deadline(systemClock, (timeout || Number.POSITIVE_INFINITY) * SECOND, signal);
      const failure = await runOnce(program, jsonLine(event), handle.folder, limit).finally(() => limit.cancel());
      if (!failure) break;
      if (signal.aborted || handle.closed) return;
      notice(
        `${program[0]} ${failure} on event ${event.seq}, which comes again in ${pause / SECOND} s; exit 0 to go on`,
      );
      await sleep(systemClock, pause, signal);
    }
  }
}
