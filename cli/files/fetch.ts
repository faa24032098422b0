import type { Command } from "commander";
import type { Handle } from "../../src/api/handle.js";
import type { ParamsOf } from "../../src/api/table.js";
import type { Fetched } from "../../src/client/files/files.js";
import { readSpool } from "../../src/client/files/transit.js";
import { WaypostError } from "../../src/common/errors.js";
import { formatSize } from "../../src/common/sizes.js";
import { inertLine } from "../../src/common/text.js";
import { Context } from "../context.js";
import { confirm } from "../input.js";
import { readerHasGone, write } from "../output.js";
import { paramsFrom } from "../run-operation.js";
import { withProgress } from "./progress.js";

type Name = "file.get" | "file.accept";
type Params = ParamsOf<"file.get"> | ParamsOf<"file.accept">;

async function toStandardOutput(handle: Handle, { transfer, spool, reason }: Fetched): Promise<void> {
  if (!spool) throw new WaypostError("timeout", `still queued; run this again for the file: ${reason}`);
  try {
    for await (const piece of readSpool(handle.folder, spool)) await write(piece);
  } catch (error) {
    // Unless its reader has had enough, it is kept for another try.
    if (!readerHasGone(error)) throw error;
  }
  await handle.call("file.release", { transfer });
}

/** `file get` and `file accept`. */
export async function fetch(name: Name, command: Command): Promise<void> {
  const context = new Context(command);
  const params = paramsFrom(name, command) as Params;
  const piped = "output" in params && params.output === "-";
  if (piped && context.json)
    throw new WaypostError("usage", "--json and --output - both need standard output; drop one");
  await context.withProfile(async (handle) => {
    const call = async (name: Name, params: Params) =>
      [await withProgress(handle, "in", () => handle.call(name, params as never, { timeout: context.timeout }))].flat();
    let rows = await call(name, piped ? { ...params, spool: true } : params);
    const unpaid = rows.find(({ state }) => state === "waiting");
    if (unpaid) {
      const { transfer, name, size, nick, cost } = unpaid;
      const price = `${name} (${formatSize(size)}) from ${nick} costs ${cost} atoms`;
      if (!(await confirm(`${inertLine(price)}. Pay?`)))
        throw new WaypostError("payment", `${price}, and nothing was paid; to agree, add: --max-cost ${cost}`);
      rows = await call("file.accept", { transfer: String(transfer), maxCost: cost });
    }
    const [first] = rows as [Fetched];
    if (piped || first.spool) await toStandardOutput(handle, first);
    else await context.report(name, rows);
  });
}
