import type { Handle } from "../../src/api/handle.js";
import { noticesOf } from "../../src/api/streams.js";
import type { TransferView } from "../../src/client/files/records.js";
import { SECOND } from "../../src/common/clock.js";
import { formatSize } from "../../src/common/sizes.js";
import { inertLine } from "../../src/common/text.js";
import { notice } from "../output.js";

const MAX_BARS = 4;
const BAR_CELLS = 20;
const REDRAW = 100;
/** The rate is that of this much of the past. */
const RATE_SPAN = 5 * SECOND;

export interface Bar {
  view: TransferView;
  samples: { time: number; bytes: number }[];
}

function duration(seconds: number): string {
  const two = (number: number) => String(Math.floor(number)).padStart(2, "0");
  const hours = seconds >= 3600 ? `${Math.floor(seconds / 3600)}:` : "";
  return `${hours}${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

/** The name comes last, since it is what a narrow terminal cuts. */
export function barLine({ view: { name, bytes, size }, samples: [first] }: Bar, now: number): string {
  const share = size ? bytes / size : 1;
  const cells = "#".repeat(Math.floor(share * BAR_CELLS)).padEnd(BAR_CELLS, "-");
  const rate = first && now > first.time ? ((bytes - first.bytes) * SECOND) / (now - first.time) : 0;
  const pace = rate > 0 ? `${formatSize(rate)}/s, ${duration(Math.ceil((size - bytes) / rate))} left` : "";
  return `[${cells}] ${`${Math.floor(100 * share)}%`.padStart(4)} of ${formatSize(size)}  ${pace.padEnd(24)} ${inertLine(name)}`;
}

/** Ctrl-C ends the command and not its transfers, which a user would not expect. */
function interrupted(): void {
  notice("stopped; a transfer that has begun stays queued. Run this again to finish it, or: waypost file cancel NAME");
  process.kill(process.pid, "SIGINT");
}

/** Keeps the user informed while `work` moves files in one direction. */
export function withProgress<T>(handle: Handle, direction: "in" | "out", work: () => Promise<T>): Promise<T> {
  process.once("SIGINT", interrupted);
  return withBars(handle, direction, work).finally(() => process.off("SIGINT", interrupted));
}

/** Draws the transfers that move, if standard error is a terminal. */
async function withBars<T>(handle: Handle, direction: "in" | "out", work: () => Promise<T>): Promise<T> {
  if (!process.stderr.isTTY || process.env.TERM === "dumb") return work();
  const bars = new Map<number, Bar>();
  const stop = new AbortController();
  let drawn = 0;

  function draw(lines: string[]): void {
    // Wrapping is off meanwhile, so that each bar is one line however wide its name.
    const text = lines.map((line) => `${line}\n`).join("");
    if (drawn || text) process.stderr.write(`${drawn ? `\x1b[${drawn}F\x1b[J` : ""}\x1b[?7l${text}\x1b[?7h`);
    drawn = lines.length;
  }

  async function follow(): Promise<void> {
    for await (const view of noticesOf(handle, { signal: stop.signal })) {
      if (view.type !== "transfer" || view.direction !== direction) continue;
      const time = Date.now();
      const samples = bars.get(view.transfer)?.samples ?? [];
      while (samples.length > 1 && time - (samples[0]?.time ?? 0) > RATE_SPAN) samples.shift();
      samples.push({ time, bytes: view.bytes });
      if (view.state === "sending" || view.state === "receiving") bars.set(view.transfer, { view, samples });
      else bars.delete(view.transfer);
    }
  }

  const following = follow().catch(() => {});
  const timer = setInterval(() => {
    const moving = [...bars.values()].sort((a, b) => Number(!a.view.bytes) - Number(!b.view.bytes));
    draw(moving.slice(0, MAX_BARS).map((bar) => barLine(bar, Date.now())));
  }, REDRAW);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    stop.abort();
    await following;
    draw([]);
  }
}
