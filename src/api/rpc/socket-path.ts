import { lstatSync, mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { WaypostError } from "../../common/errors.js";

/** The shortest limit that a system puts on a socket's path. */
const MAX_PATH_BYTES = 103;

/** Where the owner of a profile listens: in the profile's folder, unless that path is too long for a socket. */
export async function socketPath(folder: string): Promise<string> {
  const real = realpathSync(folder);
  const inside = join(real, "waypost.sock");
  if (process.platform !== "win32" && Buffer.byteLength(inside) <= MAX_PATH_BYTES) return inside;
  const name = (await import("node:crypto")).createHash("sha256").update(real).digest("hex").slice(0, 32);
  if (process.platform === "win32") return `\\\\.\\pipe\\waypost-${name}`;
  // Not TMPDIR, since every process must come to the same path.
  const shared = `/tmp/waypost-${process.getuid?.()}`;
  mkdirSync(shared, { recursive: true, mode: 0o700 });
  const stat = lstatSync(shared);
  if (stat.isDirectory() && stat.uid === process.getuid?.() && !(stat.mode & 0o077)) return join(shared, name);
  throw new WaypostError(
    "forbidden",
    `${shared} is open to other users; remove it, or give the profile a shorter path`,
  );
}
