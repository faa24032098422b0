// Pages as the operations give them: by link, with their forms.
import { runInNewContext } from "node:vm";
import { codeOf, WaypostError } from "../../common/errors.js";
import { toBase64 } from "../../crypto/primitives.js";
import { fillForm, formsIn } from "../../protocol/forms.js";
import { parseLink } from "../../protocol/pages.js";
import { shortTitle } from "../../protocol/posts.js";
import type { Client } from "../client.js";
import type { Contact } from "../contacts/book.js";
import type { Wait } from "../waits.js";
import { type Page, textOf } from "./reader.js";

/** A host's regular expression may never finish. */
const MAX_CHECK_MS = 250;

export interface Place {
  host: Contact;
  path: string[];
}

/** `who` is a contact or a whole `br://` link. */
export function placeOf({ core }: Client, who: string, typed = ""): Place {
  const isLink = /^br:\/\//i.test(who);
  if (isLink && typed) throw new WaypostError("usage", "give either a link, or a contact and a path");
  const { host = who, path } = parseLink(isLink ? who : typed);
  return { host: core.contacts.find(host), path };
}

/** Throws for any status but success, with what the host said. */
function checked(host: Contact, page: Page): Page {
  if (page.status >= 200 && page.status < 300) return page;
  const said = shortTitle(textOf(page.data) ?? "");
  throw new WaypostError(
    page.status === 404 ? "not-found" : page.status === 429 ? "limit" : "refused",
    `${host.name} answered ${page.status} for ${page.path}${said ? `: ${said}` : ""}`,
  );
}

export async function getPage(
  { pages: { reader } }: Client,
  { host, path }: Place,
  { fresh, data }: { fresh?: boolean; data?: unknown },
  wait: Wait,
): Promise<Page> {
  const form = data === undefined ? undefined : { data };
  const waiting = fresh || form ? undefined : reader.takeWaiting(host.id, path);
  return checked(host, waiting ?? (await reader.fetch(host, path, form, wait)));
}

/** The copy that the user has before them, or failing that a new one. */
export const shownPage = async (client: Client, place: Place, wait: Wait): Promise<Page> =>
  client.pages.reader.seen(place.host.id, place.path) ?? getPage(client, place, {}, wait);

export function pageView({ id, name }: Contact, { path, status, time, data }: Page) {
  const text = textOf(data);
  return {
    from: id,
    nick: name,
    path,
    status,
    time: new Date(time).toISOString(),
    size: data.length,
    text,
    base64: text === undefined ? toBase64(data) : undefined,
    forms: formsIn(text ?? ""),
  };
}

/** A check that we cannot run is left to the host, as are all after one that ran out of time. */
function boundedMatcher(): (regexp: string, value: string) => boolean {
  let stalled = false;
  return (regexp, value) => {
    try {
      return stalled || runInNewContext("new RegExp(regexp).test(value)", { regexp, value }, { timeout: MAX_CHECK_MS });
    } catch (error) {
      stalled = codeOf(error) === "ERR_SCRIPT_EXECUTION_TIMEOUT";
      return true;
    }
  };
}

function fieldsOf(words: readonly string[]): Map<string, string> {
  return new Map(
    words.map((word) => {
      const equals = word.indexOf("=");
      if (equals < 1) throw new WaypostError("usage", `a field is NAME=VALUE, and "${word.slice(0, 40)}" is not`);
      return [word.slice(0, equals), word.slice(equals + 1)];
    }),
  );
}

/** Fills in a form of a page, sends it, and gives the page that results. */
export async function submitForm(
  client: Client,
  place: Place,
  { form: number, field = [] }: { form?: number; field?: string[] },
  wait: Wait,
): Promise<Page> {
  const { host } = place;
  const given = fieldsOf(field);
  const page = await shownPage(client, place, wait);
  const forms = formsIn(textOf(page.data) ?? "");
  if (!forms.length) throw new WaypostError("not-found", `${page.path} has no form; read it with: waypost page get`);
  const form = number === undefined && forms.length > 1 ? undefined : forms[(number ?? 1) - 1];
  if (!form) throw new WaypostError("usage", `choose a form with --form, from 1 to ${forms.length}`);
  const action = form.action ? parseLink(form.action) : { path: place.path, host: undefined };
  if (action.host && action.host !== host.id)
    throw new WaypostError("forbidden", `the form would go to someone other than ${host.name}, so it was not sent`);
  const submission = { data: fillForm(form, given, boundedMatcher()), base: page.path, target: form.target };
  return checked(host, await client.pages.reader.fetch(host, action.path, submission, wait));
}
