import { statSync } from "node:fs";
import { extname } from "node:path";
import { WaypostError } from "../../common/errors.js";
import { decodeBase64, fromUtf8, toUtf8 } from "../../crypto/primitives.js";
import { type Embed, embedsIn } from "../../protocol/embeds.js";
import { safeFileName } from "../../protocol/file-names.js";
import type { Id } from "../../protocol/json/codec.js";
import { bodyOf } from "../../protocol/posts.js";
import type { Client } from "../client.js";
import type { Core } from "../core.js";
import { claim, writeNew } from "../files/placing.js";
import { placeOf, shownPage } from "../pages/browse.js";
import type { Wait } from "../waits.js";
import { extensionFor } from "./attach.js";

/** Without a number, a text with more embeds than this is refused. */
const MAX_SAVED = 100;
const HISTORY_PAGE = 50;

/** Never a hidden file: the folder may be one where such a name means something, like the home folder. */
function fileName({ name = "", type }: Embed): string {
  const last = name.slice(Math.max(name.lastIndexOf("/"), name.lastIndexOf("\\")) + 1).replace(/^[ .]+/, "") || "embed";
  return safeFileName(extname(last) ? last : last + extensionFor(type));
}

function contentOf({ data, download }: Embed, number: number): Uint8Array {
  const content = data && decodeBase64(toUtf8(data));
  if (content) return content;
  if (!data && /^[0-9a-f]{64}$/i.test(download ?? ""))
    throw new WaypostError(
      "not-found",
      `embed ${number} links to a shared file; run: waypost file get WHO ${download}`,
    );
  throw new WaypostError("malformed", `embed ${number} is ${data ? "not valid base64" : "empty"}; ask for it again`);
}

/** Writes one embed of a text, or all that have content, to a new file or into a folder. Overwrites nothing. */
export function saveEmbeds(text: string, to: string, only?: number) {
  const all = embedsIn(text).map((embed, i) => ({ embed, number: i + 1 }));
  const chosen = all.filter(({ embed, number }) =>
    only === undefined ? embed.data || all.length === 1 : number === only,
  );
  if (!chosen.length)
    throw new WaypostError(
      "not-found",
      only !== undefined && all.length
        ? `--number must be from 1 to ${all.length}`
        : "nothing is embedded there; name a text that shows a label such as [image: …]",
    );
  const intoFolder = statSync(to, { throwIfNoEntry: false })?.isDirectory();
  if (chosen.length > (intoFolder ? MAX_SAVED : 1))
    throw new WaypostError(
      "usage",
      `there are ${chosen.length} embeds; choose one with --number${intoFolder ? "" : ", or name a folder"}`,
    );
  const decoded = chosen.map((one) => ({ ...one, content: contentOf(one.embed, one.number) }));
  return decoded.map(({ embed, number, content }) => {
    const write = (path: string) => writeNew(path, content);
    if (!intoFolder) write(to);
    const file = intoFolder ? claim(to, fileName(embed), write) : to;
    return { file, number, type: embed.type, size: content.length };
  });
}

const textOf = (event: object): string => ("text" in event ? String(event.text) : "");

/** The newest message of a conversation that has an embed. */
function lastWithEmbeds({ events }: Core, conversation: Id): string {
  for (let before: number | undefined; ; ) {
    const page = events.history(conversation, { limit: HISTORY_PAGE, before });
    const text = page.map(textOf).findLast((text) => embedsIn(text).length);
    if (text || !page.length) return text ?? "";
    before = page[0]?.seq;
  }
}

/** One of these, or a post and a comment on it. */
interface Source {
  post?: string;
  comment?: string;
  /** `WHO/PATH` or a link. */
  page?: string;
  event?: number;
  conversation?: Id;
}

export async function sourceText(client: Client, source: Source, wait: Wait): Promise<string> {
  const { core, posts } = client;
  const { post, comment, page, event, conversation } = source;
  if (conversation) return lastWithEmbeds(core, conversation);
  if (page !== undefined) {
    const [who = "", ...path] = /^br:/i.test(page) ? [page] : page.split("/");
    return fromUtf8((await shownPage(client, placeOf(client, who, path.join("/")), wait)).data);
  }
  if (post !== undefined) {
    const found = posts.store.find(post);
    const { attributes } =
      comment === undefined ? posts.store.shareOf(found.id) : posts.findComment(found, comment).share;
    return attributes.comment || bodyOf(attributes);
  }
  const message = core.events.get(event ?? 0);
  if (!message) throw new WaypostError("not-found", `there is no event ${event}; see: waypost history WHO --json`);
  return textOf(message);
}
