// What a handler answers, checked and packed for the wire.
import { usage, WaypostError } from "../../common/errors.js";
import { decodeBase64, toUtf8 } from "../../crypto/primitives.js";
import { BUNDLE_META, MAX_BUNDLE_PAGES, packBundle, pathKey, type Resource, splitPath } from "../../protocol/pages.js";

export interface HandlerAnswer {
  status?: number;
  text?: string;
  base64?: string;
  /** Should be an object of texts, by path. */
  bundle?: unknown;
}

export type Reply = Resource & { meta?: Record<string, string> };

export const saying = (status: number, text: string): Reply => ({ status, data: toUtf8(text) });

export const NOT_FOUND = "There is no such page.";

const keyOf = (path: string) => pathKey(splitPath(path));

function pageOf({ status, text, base64 }: HandlerAnswer): Resource {
  if (status !== undefined && (status < 100 || status > 599)) throw usage("status must be from 100 to 599");
  if (text !== undefined && base64 !== undefined) throw usage("give either text or base64");
  if (base64 === undefined)
    return text === undefined && !status ? saying(404, NOT_FOUND) : saying(status ?? 200, text ?? "");
  const data = decodeBase64(toUtf8(base64));
  if (!data) throw usage("base64 must be standard base64, padded and on one line");
  return { status: status ?? 200, data };
}

/** The reply to a request for `path`. */
export function replyOf(path: string, answer: HandlerAnswer): Reply {
  const page = pageOf(answer);
  const { bundle } = answer;
  if (bundle === undefined) return page;
  const entries = typeof bundle === "object" && !Array.isArray(bundle) && Object.entries(bundle ?? {});
  if (!entries || entries.some(([, text]) => typeof text !== "string"))
    throw usage("bundle must be an object of texts, by path");
  const pages = new Map(entries.map(([path, text]) => [keyOf(path), saying(200, text)])).set(keyOf(path), page);
  if (pages.size > MAX_BUNDLE_PAGES)
    throw new WaypostError("too-large", `a bundle holds at most ${MAX_BUNDLE_PAGES} pages; split it`);
  return { status: 200, data: packBundle(pages), meta: BUNDLE_META };
}
