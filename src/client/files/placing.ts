// Giving a finished file a name. Nothing that exists is overwritten, and no link is followed.
import {
  closeSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, WaypostError } from "../../common/errors.js";
import { namesLike } from "../../protocol/file-names.js";
import { syncFolder } from "../../storage/files.js";

/** The path of the first name like `name` for which `make` succeeds, or that is taken by something `good`. */
export function claim(
  folder: string,
  name: string,
  make: (path: string) => void,
  good?: (path: string) => boolean,
): string {
  for (const names = namesLike(name); ; ) {
    const path = join(folder, names.next().value);
    try {
      make(path);
      return path;
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
      if (good?.(path)) return path;
    }
  }
}

/** Makes a file that must not exist. One that cannot be written whole, as on a full disk, is not left to pass for whole. */
export function writeNew(path: string, content: Uint8Array): void {
  const fd = openSync(path, "wx");
  try {
    writeFileSync(fd, content);
  } catch (error) {
    rmSync(path, { force: true });
    throw error;
  } finally {
    closeSync(fd);
  }
}

/** Throws unless a file can be made there. For before work that would be lost otherwise. */
export function checkVacant(path: string): void {
  if (lstatSync(path, { throwIfNoEntry: false }))
    throw new WaypostError("exists", `${path} exists already; choose another name`);
  if (!statSync(dirname(path), { throwIfNoEntry: false })?.isDirectory())
    throw new WaypostError("not-found", `there is no folder ${dirname(path)}; check the path`);
}

/** A real folder in `parent`: one that is there already, unless it must be `fresh`. */
export const enterFolder = (parent: string, name: string, fresh = false): string =>
  claim(
    parent,
    name,
    (path) => {
      mkdirSync(path);
      syncFolder(parent);
    },
    (path) => !fresh && lstatSync(path).isDirectory(),
  );

/** Makes `source` appear whole in `folder`, which the caller syncs. Doing so twice, as after a crash, gives the same path. */
export function publish(source: string, folder: string, name: string): string {
  const identity = (path: string) => {
    const { dev, ino } = lstatSync(path, { bigint: true });
    return `${dev} ${ino}`;
  };
  function link(path: string): void {
    try {
      linkSync(source, path);
    } catch (error) {
      if (!/^(EPERM|EACCES|ENOTSUP|ENOSYS|EISDIR)$/.test(codeOf(error))) throw error;
      // FAT and its like have no links.
      closeSync(openSync(path, "wx"));
      renameSync(source, path);
    }
  }
  return claim(folder, name, link, (path) => identity(path) === identity(source));
}
