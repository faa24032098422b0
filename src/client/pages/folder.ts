// Reading pages from a folder, and from nowhere else.
import { closeSync, constants, existsSync, fstatSync, openSync, readFileSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, join, posix, relative, resolve, sep } from "node:path";
import { unescape as unescapeUrl } from "node:querystring";
import { codeOf, WaypostError } from "../../common/errors.js";
import { decodeText } from "../../common/text.js";
import { toUtf8 } from "../../crypto/primitives.js";
import { formatEmbed, replaceEmbeds } from "../../protocol/embeds.js";
import { INDEX } from "../../protocol/pages.js";
import { embedOf } from "../posts/attach.js";

const MISSING = /^(ENOENT|ENOTDIR|ELOOP|ENAMETOOLONG|ERR_INVALID_ARG_VALUE)$/;

/** The names that lead from `folder` down to `path`; undefined if it lies elsewhere. */
function within(folder: string, path: string): string[] | undefined {
  const steps = relative(folder, path);
  const names = steps.split(sep);
  return isAbsolute(steps) || names[0] === ".." ? undefined : names;
}

/** Throws unless `folder` is fit to be served. */
export function checkFolder(folder: string, profile: string): void {
  if (!statSync(folder).isDirectory())
    throw new WaypostError("usage", `${folder} is not a folder; name the folder that holds your pages`);
  const [pages, secrets] = [realpathSync.native(folder), realpathSync.native(profile)];
  if (within(pages, secrets) || within(secrets, pages))
    throw new WaypostError(
      "forbidden",
      `${folder} overlaps your profile, which holds your keys; choose another folder`,
    );
}

/** A link in Markdown has %20 for a blank, and a name from a Mac may have its accents apart from their letters. */
function spellings(path: string): Set<string> {
  return new Set([path, unescapeUrl(path)].flatMap((one) => [one, one.normalize("NFC"), one.normalize("NFD")]));
}

export class PageFolder {
  /** `limit` is the most bytes in a page. `warn` is told of faults that only the host can mend. */
  constructor(
    private readonly root: string,
    private readonly profile: string,
    private readonly limit: number,
    private readonly warn: (text: string) => void,
  ) {}

  /** Undefined for whatever is missing, hidden or outside. Throws for a page that is there and cannot be served. */
  page(path: readonly string[]): Uint8Array | undefined {
    for (const spelling of spellings(path.join("/"))) {
      const page = this.#page(spelling);
      if (page) return page;
    }
    if (!existsSync(this.root))
      this.warn(
        `${this.root} is gone, so its pages cannot be served; name its new place with: waypost page serve FOLDER`,
      );
    return undefined;
  }

  #page(path: string): Uint8Array | undefined {
    const cleaned = posix.normalize(path || ".");
    if (cleaned.includes("\\") || cleaned.split("/").some((name) => name.startsWith(".") && name !== "."))
      return undefined;
    const file = this.#read(join(this.root, cleaned));
    if (!file || !/\.md$/i.test(file.path)) return file?.content;
    const page = toUtf8(this.#withEmbeddedFiles(decodeText(file.content, file.path), file.path));
    this.#checkSize(page.length, file.path);
    return page;
  }

  #withEmbeddedFiles(text: string, page: string): string {
    let size = 0;
    return replaceEmbeds(text, (embed) => {
      if (embed.localfilename === undefined) return undefined;
      const file = embed.localfilename && this.#read(resolve(this.root, embed.localfilename));
      if (!file) {
        this.warn(`${page} embeds "${embed.localfilename}", which is missing or not served; name it from ${this.root}`);
        return formatEmbed(embed);
      }
      size += file.content.length;
      this.#checkSize(size, page);
      const found = embedOf(embed.localfilename, file.content);
      return formatEmbed({ ...found, ...embed, data: found.data });
    });
  }

  #checkSize(size: number, path: string): void {
    if (size > this.limit)
      throw new WaypostError(
        "too-large",
        `${path} takes more than ${this.limit} bytes, the limit for a page; split it`,
      );
  }

  /** Where a path leads once every link is followed, if that is in the folder and not hidden. */
  #confined(path: string): string | undefined {
    const real = realpathSync.native(path);
    const names = within(realpathSync.native(this.root), real);
    const allowed =
      names && !names.some((name) => name.startsWith(".")) && !within(realpathSync.native(this.profile), real);
    return allowed ? real : undefined;
  }

  #read(asked: string): { path: string; content: Uint8Array } | undefined {
    let fd: number | undefined;
    try {
      let path = this.#confined(asked);
      if (path && statSync(path).isDirectory()) path = this.#confined(join(path, INDEX));
      if (!path || !statSync(path).isFile()) return undefined;
      // What was opened is checked again, in case a link or a pipe took the file's place meanwhile.
      fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
      const [opened, named] = [fstatSync(fd), statSync(path)];
      if (!opened.isFile() || this.#confined(path) !== path || opened.ino !== named.ino || opened.dev !== named.dev)
        return undefined;
      if (opened.nlink > 1)
        throw new WaypostError(
          "forbidden",
          `${path} is a hard link, which may lead out of the folder; copy it instead`,
        );
      this.#checkSize(opened.size, path);
      return { path, content: readFileSync(fd) };
    } catch (error) {
      if (MISSING.test(codeOf(error))) return undefined;
      throw error;
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
}
