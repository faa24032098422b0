// Posts and their statuses (comments and hearts): IDs, signatures, validation and titles.
import { seconds } from "../common/clock.js";
import { malformed } from "../common/errors.js";
import { blake256, concat, fromHex, type Random, sign, toHex, toUtf8, verify } from "../crypto/primitives.js";
import { withEmbedLabels } from "./embeds.js";
import type { FullIdentity } from "./identity.js";
import { type Id, isId } from "./json/codec.js";

export type Attributes = Record<string, string>;

/** A post or a status, as `postshare` carries it. */
export interface Share {
  version: bigint;
  attributes: Attributes;
}

export const VERSION = 1n;
const MAX_TITLE_BYTES = 255;

const POST_FIELDS = ["description", "main", "title", "statusfrom", "parent", "from_nick"];
const STATUS_FIELDS = [
  "statusfrom",
  "identifier",
  "description",
  "main",
  "title",
  "parent",
  "heart",
  "comment",
  "nonce",
];
const STATUS_KEYS = new Set(
  "heart comment parent version identifier statusfrom nonce signature timestamp from_nick".split(" "),
);

function hash({ version, attributes }: Share, fields: string[]): Id {
  const head = new Uint8Array(32);
  new DataView(head.buffer).setBigUint64(0, version, true);
  return toHex(blake256(concat([head, ...fields.map((field) => toUtf8(attributes[field] ?? ""))])));
}

export const postId = (post: Share): Id => hash(post, POST_FIELDS);
export const statusId = (status: Share): Id => hash(status, STATUS_FIELDS);

/** Nothing marks a status but its content. */
export const isStatus = ({ comment, heart }: Attributes): boolean => Boolean(comment || heart);

const signatureOf = (id: Id, me: FullIdentity) => toHex(sign(fromHex(id), me.privateSigKey));

export const isSignedBy = (sigKey: Uint8Array, id: Id, { signature = "" }: Attributes): boolean =>
  /^[0-9a-f]{128}$/i.test(signature) && verify(fromHex(signature), fromHex(id), sigKey);

export function makePost(me: FullIdentity, main: string, description: string | undefined, now: number): Share {
  const { identity: statusfrom, nick } = me.publicIdentity;
  const attributes = { main, ...(description && { description }), statusfrom, from_nick: nick };
  const id = postId({ version: VERSION, attributes });
  const unhashed = { timestamp: seconds(now).toString(16), identifier: id, signature: signatureOf(id, me) };
  return { version: VERSION, attributes: { ...attributes, ...unhashed } };
}

export type StatusContent = { comment: string; parent?: Id } | { heart: "0" | "1" };

export function makeStatus(me: FullIdentity, post: Id, content: StatusContent, now: number, random: Random): Share {
  // With its top bit set the nonce always has all 16 digits.
  const nonce = (BigInt(`0x${toHex(random(8))}`) | (1n << 63n)).toString(16);
  const attributes = { ...content, version: "1", identifier: post, statusfrom: me.publicIdentity.identity, nonce };
  const signature = signatureOf(statusId({ version: VERSION, attributes }), me);
  return { version: VERSION, attributes: { ...attributes, signature, timestamp: seconds(now).toString(16) } };
}

/** Blank by Go's rules or by JavaScript's, which differ in a character each. */
export const isBlank = (text: string): boolean => !/[^\s\u0085]/.test(text);

/** Refusals, in the reference's words. */
export const DUPLICATE_STATUS = "duplicate post status";
export const invalidStatus = (why: string) => malformed(`invalid post status update: ${why}`);

/** Throws `malformed` unless these are the attributes of one comment or one heart. */
export function checkStatus(attributes: Attributes): void {
  const { version, heart, comment, parent, identifier = "", statusfrom = "" } = attributes;
  const unknown = Object.keys(attributes).find((key) => !STATUS_KEYS.has(key));
  if (unknown !== undefined) throw invalidStatus(`unknown status update "${unknown.slice(0, 32)}"`);
  if (version !== "1") throw invalidStatus("its version is not 1");
  if (heart !== undefined && heart !== "0" && heart !== "1")
    throw invalidStatus(`unknown heart value "${heart.slice(0, 32)}"`);
  if (comment !== undefined && isBlank(comment)) throw invalidStatus("empty comment");
  if ((heart === undefined) === (comment === undefined)) throw invalidStatus("it must be a comment or a heart");
  for (const [key, id] of Object.entries({ identifier, statusfrom, parent }))
    if (id !== undefined && !isId(id)) throw invalidStatus(`${key} is not a valid id`);
}

/** A status counts as its signer's only with a nonce that a client would draw. */
export const hasSoundNonce = ({ nonce = "" }: Attributes): boolean => /^[0-9a-f]{10,16}$/.test(nonce);

/** When it was written, in Unix milliseconds. The timestamp is not signed, so it counts only up to its `arrival`. */
export function timeOf({ timestamp = "" }: Attributes, arrival: number): number {
  const claimed = /^[0-9a-f]{1,12}$/i.test(timestamp) ? Number.parseInt(timestamp, 16) * 1000 : 0;
  return claimed ? Math.min(claimed, arrival) : arrival;
}

/** The first line that is not blank, with labels for its embeds, cut to a length fit for a list. */
export function shortTitle(text: string): string {
  const line = withEmbedLabels(/[^ \t\n\r\f][^\r\n]*/.exec(text)?.[0] ?? "").trim();
  return line.slice(0, new TextEncoder().encodeInto(line, new Uint8Array(MAX_TITLE_BYTES)).read);
}

export const titleOf = ({ title = "", main = "" }: Attributes): string => shortTitle(title) || shortTitle(main);

/** No client sets `title`. If there is one it is shown too, so that no signed text is hidden. */
export const bodyOf = ({ main = "", title }: Attributes): string => (title ? `${main}\n\n${title}` : main);
