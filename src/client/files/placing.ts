// Giving a finished file a name. Nothing that exists is overwritten, and no link is followed.
import { closeSync, linkSync, lstatSync, mkdirSync, openSync, renameSync } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../../common/errors.js";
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
