// Standard input on its way to a contact, and a download on its way to standard output. Both lie encrypted in a folder
// of the profile, which is how they pass between a command and the process that owns the profile.
import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { DAY } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { fromHex, type Random, toHex } from "../../crypto/primitives.js";
import { CHUNK_BYTES } from "../../protocol/files.js";
import { syncFolder } from "../../storage/files.js";
import { privateFolder } from "../../storage/folders.js";
import { flush, readAt, roomIn, type Stored, writeAt } from "./disk.js";
import { isPartName, newPartName } from "./parts.js";

export const TRANSIT = "transit";

/** A file of that folder, and its key in hex. */
export interface Spool {
  part: string;
  key: string;
}

export function spooledFile(profile: string, { part, key }: Spool): Stored {
  if (!isPartName(part) || !/^[0-9a-f]{64}$/.test(key))
    throw new WaypostError("usage", "only the command line can send standard input; give the path of a file");
  return { path: join(profile, TRANSIT, part), key: fromHex(key) };
}

export async function spoolStream(profile: string, input: AsyncIterable<Uint8Array>, random: Random): Promise<Spool> {
  const folder = privateFolder(join(profile, TRANSIT));
  const spool = { part: newPartName(random), key: toHex(random(32)) };
  const file = spooledFile(profile, spool);
  try {
    let size = 0;
    for await (const piece of input) {
      if (piece.length > roomIn(folder))
        throw new WaypostError("storage", `standard input does not fit in ${folder}; free some disk space`);
      await writeAt(file, size, piece, false);
      size += piece.length;
    }
    await flush(file);
    syncFolder(folder);
    return spool;
  } catch (error) {
    rmSync(file.path, { force: true });
    throw error;
  }
}

export async function* readSpool(profile: string, spool: Spool): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  for (let start = 0; ; start += CHUNK_BYTES) {
    const piece = await readAt(spooledFile(profile, spool), start, buffer);
    if (!piece.length) return;
    yield piece;
  }
}

/** Removes what a command that was killed left there. */
export function sweepTransit(profile: string, now: number, isUsed: (part: string) => boolean): void {
  const folder = join(profile, TRANSIT);
  if (!statSync(folder, { throwIfNoEntry: false })) return;
  for (const part of readdirSync(folder)) {
    const written = statSync(join(folder, part), { throwIfNoEntry: false })?.mtimeMs ?? now;
    if (now - written > DAY && !isUsed(part)) rmSync(join(folder, part), { force: true });
  }
}
