import type { pageView } from "../../client/pages/browse.js";
import { WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import { withEmbedLabels } from "../../protocol/embeds.js";
import { withFormLabels } from "../../protocol/forms.js";
import { arg, type Descriptions, flag, operation, option, optionalArg, options } from "../operation.js";

const browse = () => import("../../client/pages/browse.js");

const who = arg("contact", "the host, or a whole br:// link");
const path = optionalArg("word", "the page; index.md by default");

/** Seconds to wait for a host, who may be offline. */
const TIMEOUT = 20;

const readable = (text: string) => withFormLabels(withEmbedLabels(text)).trimEnd();

function showPage({ text, size, file }: ReturnType<typeof pageView> & { file?: string }): string {
  if (file) return `Wrote ${file} (${formatSize(size)})`;
  return text === undefined ? `[${formatSize(size)} that are not text; save them with --output FILE]` : readable(text);
}

export const pages = {
  "page.get": operation({
    summary: "show one of a contact's pages",
    examples: ["page get bob", "page get bob recipes/honey.md", "page get bob logo.png --output logo.png"],
    params: {
      who,
      path,
      fresh: flag("ask the host even if the page is waiting here, from a bundle or an earlier request"),
      data: option("json", "send this along, as a form would"),
      output: option("path", "write the page to this new file"),
    },
    access: "send",
    network: "ask",
    timeout: TIMEOUT,
    verbatim: true,
    async run(client, { who, path, output, ...request }, wait) {
      const { getPage, pageView, placeOf } = await browse();
      const { checkVacant, writeNew } = await import("../../client/files/placing.js");
      const place = placeOf(client, who, path);
      // Afterwards would be too late: the data would have been sent, and the answer lost.
      if (output) checkVacant(output);
      const page = await getPage(client, place, request, wait);
      if (output) writeNew(output, page.data);
      return { ...pageView(place.host, page), file: output };
    },
    show: showPage,
  }),

  "page.submit": operation({
    summary: "fill in a form on a contact's page, and show the answer",
    examples: ["page submit bob shop.md --field qty=2", "page submit bob --form 2 --field name=Alice"],
    params: {
      who,
      path,
      form: option("count", "the form's number, if the page has several"),
      field: options("word", "NAME=VALUE; a field that is left out keeps its default"),
    },
    access: "send",
    network: "ask",
    timeout: TIMEOUT,
    verbatim: true,
    async run(client, { who, path, ...input }, wait) {
      const { pageView, placeOf, submitForm } = await browse();
      const place = placeOf(client, who, path);
      return pageView(place.host, await submitForm(client, place, input, wait));
    },
    show: showPage,
  }),

  "page.serve": operation({
    summary: "serve a folder to all your contacts whenever you are online, or show what is served",
    examples: ["page serve ./site", "page serve", "page serve --stop"],
    params: { folder: optionalArg("path", "a folder of Markdown, with an index.md"), stop: flag("serve no folder") },
    access: "manage",
    run({ pages: { host } }, { folder, stop }) {
      if (folder && stop) throw new WaypostError("usage", "give either a folder or --stop");
      if (folder || stop) host.setFolder(folder);
      return { folder: host.folder ?? null, handler: host.hasHandler };
    },
    show: ({ folder, handler }) =>
      (folder ? `Serving ${folder} whenever you are online; "waypost daemon" stays online.` : "No folder is served.") +
      (handler ? " A program answers for other pages." : ""),
  }),

  "page.next": operation({
    summary: "wait for requests for pages that the served folder lacks; they come again until answered",
    examples: [],
    params: { after: option("count", "only requests past this one") },
    access: "send",
    timeout: Number.POSITIVE_INFINITY,
    watches: true,
    run: ({ pages }, { after = 0 }, wait) => pages.host.next(after, wait),
  }),

  "page.reply": operation({
    summary: "answer a request for a page",
    examples: [],
    params: {
      request: arg("count", "the request, as page.next numbers it"),
      status: option("count", "an HTTP-style status; 200 by default, or 404 with no content"),
      text: option("text", "the page, in Markdown"),
      base64: option("text", "content that is not text"),
      bundle: option("json", "further pages to send along: an object of Markdown by path"),
      error: option("text", "instead of a page: why there is none. The contact sees only status 500"),
    },
    access: "send",
    network: "send",
    run({ pages }, { request, error, ...answer }) {
      if (error === undefined) pages.host.reply(request, answer);
      else pages.host.fail(request, error);
      return { request };
    },
  }),
};

export const pageDescriptions: Descriptions = {
  page: ({ nick, path, status, text }) =>
    `-- ${nick} answered${status === 200 ? "" : ` ${status}`} for the page ${path}${text ? `:\n    ${withEmbedLabels(text).trimEnd()}` : ""}`,
};
