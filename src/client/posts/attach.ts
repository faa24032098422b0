import { basename, extname } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { toBase64 } from "../../crypto/primitives.js";
import { type Embed, formatEmbed } from "../../protocol/embeds.js";
import { maxPayloadBytes } from "../../protocol/session/properties.js";
import { readLimited } from "../../storage/files.js";
import type { Core } from "../core.js";

/** The types that the reference's clients can show or play: extension, MIME type and, if it has one, the signature. */
const TYPES: [extension: string, type: string, start?: RegExp][] = [
  [".png", "image/png", /^.PNG\r\n/s],
  [".jpg", "image/jpeg", /^\xff\xd8\xff/],
  [".gif", "image/gif", /^GIF8[79]a/],
  [".webp", "image/webp", /^RIFF....WEBP/s],
  [".avif", "image/avif", /^....ftypavi[fs]/s],
  [".ogg", "audio/ogg", /^OggS/],
  [".pdf", "application/pdf", /^%PDF-/],
  [".bmp", "image/bmp"],
  [".svg", "image/svg+xml"],
  [".txt", "text/plain"],
  [".md", "text/markdown"],
];

export const extensionFor = (type?: string): string => TYPES.find((row) => row[1] === type)?.[0] ?? ".bin";

/** The content decides the type, and failing that the name. */
export function embedOf(path: string, content: Uint8Array): Embed {
  const head = String.fromCharCode(...content.subarray(0, 16));
  const known =
    TYPES.find(([, , start]) => start?.test(head)) ??
    TYPES.find(([extension]) => extension === extname(path).toLowerCase());
  return {
    name: basename(path),
    type: known?.[1] ?? "application/octet-stream",
    data: toBase64(content),
  };
}

/** The text of a message or a post, with these files embedded after it. It may be empty if there are any. */
export function withAttachments({ link }: Core, text: string, paths: readonly string[] = []): string {
  const limit = maxPayloadBytes(link.properties);
  let total = 0;
  const embeds = paths.map((path) => {
    const content = readLimited(path, limit, "an attachment");
    if (!content.length) throw new WaypostError("usage", `${path} is empty; attach another file`);
    total += content.length;
    if (total > limit)
      throw new WaypostError("too-large", `the attachments take more than ${limit} bytes together; send them apart`);
    return formatEmbed(embedOf(path, content));
  });
  return [text, ...embeds].filter(Boolean).join("\n\n");
}
