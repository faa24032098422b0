import { homedir } from "node:os";
import { isAbsolute } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { parseSize } from "../../common/sizes.js";
import type { Core } from "../core.js";

export interface DownloadSettings {
  /** Absolute, or relative to the profile's folder. */
  folder(): string;
  consent(): number;
  quota(): number;
}

/** The download folder, in the profile's own, unless the setting names another. */
export const DOWNLOADS = "downloads";

function parseFolder(text: string): string {
  const folder = text.replace(/^~(?=$|[\\/])/, homedir);
  if (!folder) return DOWNLOADS;
  if (isAbsolute(folder) && !folder.includes("\0")) return folder;
  throw new WaypostError("usage", "downloadfolder must be a full path, such as ~/Downloads/Waypost");
}

export function defineSettings({ settings }: Core): DownloadSettings {
  const size = (key: string, fallback: string, about: string) =>
    settings.define({
      key,
      about,
      default: fallback,
      parse(text) {
        if (parseSize(text) <= Number.MAX_SAFE_INTEGER) return parseSize(text);
        throw new WaypostError("usage", `${key} must be a size, such as 0, 500MB or ${fallback}`);
      },
    });
  return {
    folder: settings.define({
      key: "downloadfolder",
      about: "where received files go, in a folder for each contact; empty for downloads in the profile's folder",
      default: "",
      parse: parseFolder,
    }),
    consent: size("downloadconsent", "5GiB", "a larger file that you did not ask for waits for `file accept`"),
    quota: size("downloadquota", "20GiB", "the most that one contact's unasked files may take in the download folder"),
  };
}
