// Paths, links and bundles of pages.
import { malformed, WaypostError } from "../common/errors.js";
import { deflate, inflate } from "../crypto/primitives.js";
import { base64, decode, encode, type Id, isId, map, struct, u16 } from "./json/codec.js";
import { resourceReply } from "./messages.js";

export const INDEX = "index.md";
export const MAX_PATH_LENGTH = 4096;
const MAX_BUNDLE_BYTES = 100_000_000;
export const MAX_BUNDLE_PAGES = 10_000;

/** What a host answers, with an HTTP-style status. */
export interface Resource {
  status: number;
  data: Uint8Array;
}

/** The elements of a path as it is typed or linked to. Every path starts at the root, which is the index. */
export function splitPath(path: string): string[] {
  if (path.length > MAX_PATH_LENGTH)
    throw new WaypostError("too-large", `a page's path has at most ${MAX_PATH_LENGTH} characters`);
  const elements = path.split("/").filter(Boolean);
  return elements.length ? elements : [INDEX];
}

/** `br://USERID/a/b`, or a path alone, which means the host of the page that it is on. */
export function parseLink(link: string): { host?: Id; path: string[] } {
  const [, host, path = link] = /^br:\/\/([^/]*)(.*)$/is.exec(link) ?? [];
  if (host && !isId(host.toLowerCase()))
    throw new WaypostError("usage", "a link to a page is br://ID/PATH, with the host's whole ID");
  return { host: host?.toLowerCase() || undefined, path: splitPath(path) };
}

const ESCAPES: Record<string, string> = {
  "\x07": "\\a",
  "\b": "\\b",
  "\f": "\\f",
  "\n": "\\n",
  "\r": "\\r",
  "\t": "\\t",
  "\v": "\\v",
  '"': '\\"',
  "\\": "\\\\",
};

function goEscape(character: string): string {
  const code = character.codePointAt(0) as number;
  const [letter, digits] = code < 0x80 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
  return ESCAPES[character] ?? `\\${letter}${code.toString(16).padStart(digits, "0")}`;
}

/** A path as a bundle names it: each element as in a quoted string of Go, joined by slashes. */
export const pathKey = (path: readonly string[]): string =>
  path.map((element) => element.replace(/["\\/]|[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu, goEscape)).join("/");

const bundle = struct({ Resources: map(resourceReply) });
/** Skips each page's `meta`, which a small bundle could inflate to millions of entries. */
const bundledPages = struct({ Resources: map(struct({ status: u16, data: base64 })) });

/** The `meta` of a reply whose data is a bundle. */
export const BUNDLE_META = { IsBundle: "1" };

export const isBundle = (meta: Record<string, string>): boolean => meta.IsBundle === BUNDLE_META.IsBundle;

/** The keys are those of `pathKey`. */
export function packBundle(pages: Map<string, Resource>): Uint8Array {
  const entries = [...pages].map(([key, page]) => [key, { tag: "0", meta: {}, index: 0, count: 0, ...page }]);
  return deflate(encode(bundle, { Resources: Object.fromEntries(entries) }));
}

/** Throws `malformed` or `too-large`. */
export function unpackBundle(data: Uint8Array): Map<string, Resource> {
  const entries = Object.entries(decode(bundledPages, inflate(data, MAX_BUNDLE_BYTES)).Resources);
  if (entries.length > MAX_BUNDLE_PAGES) throw malformed(`it has more than ${MAX_BUNDLE_PAGES} pages`);
  return new Map(entries);
}
