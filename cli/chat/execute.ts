// Runs what was typed, for the screen and for plain lines alike.
import { notFoundYet } from "../../src/api/expected.js";
import type { Handle } from "../../src/api/handle.js";
import { type OperationName, operations } from "../../src/api/table.js";
import { isSealedInvite, readInviteFile } from "../../src/client/contacts/invite-files.js";
import type { Conversation } from "../../src/client/conversations.js";
import { codeOf, usage, WaypostError } from "../../src/common/errors.js";
import { isInviteKey } from "../../src/protocol/invite.js";
import { readText } from "../input.js";
import { isCommand, parseSlash, type Setting, type Slash, typedName } from "./slash.js";
import { titleOf } from "./view.js";

export type Call = Slash & { name: OperationName };

/** How to get a passphrase. It rejects if there is none to be had. */
export type AskSecret = (question: string, twice?: boolean) => Promise<string>;

/** The call that says a text in a conversation. */
export function saying(here: Setting["here"], text: string, action?: boolean): Call {
  const me = action || undefined;
  if (here?.kind === "contact") return { name: "send", values: { to: here.id, text, me } };
  if (here?.kind === "group") return { name: "group.send", values: { group: here.id, text, me } };
  if (here?.kind === "post" && !me) return { name: "post.comment", values: { post: here.id, text } };
  throw usage("there is no one here to read that; first /open a contact or a group");
}

/** A command, or undefined for a text to say. An invite may be pasted whole after /accept, or alone in Home. */
export function commandOf(line: string, setting: Setting): Slash | undefined {
  const text = /^\/accept(\s.*)/s.exec(line)?.[1] ?? (setting.here?.kind === "general" && !isCommand(line) && line);
  if (text && (text.includes('"initialrendezvous"') || isSealedInvite(text) || isInviteKey(text)))
    return { name: "accept", values: { text } };
  return isCommand(line) ? parseSlash(line, setting) : undefined;
}

/** What is sent for a line that is no command. */
export const messageIn = (line: string): string => line.replace(/^\/(?=\/)/, "").replace(/^\s*\n|\s+$/g, "");

/** The contact or group that a name or the start of an ID means; for a user who sees the result, also a name's start. */
export function conversationNamed(typed: string, all: readonly Conversation[], seen = true): Conversation {
  const wanted = typed.trim().normalize("NFC").toLowerCase();
  const named = all.filter(({ kind }) => kind === "contact" || kind === "group");
  const tests = [
    (one: Conversation) => seen && titleOf(one).toLowerCase() === wanted,
    ({ name, id }: Conversation) => name.toLowerCase() === wanted || id === wanted,
    (one: Conversation) => seen && [one.name, titleOf(one)].some((name) => name.toLowerCase().startsWith(wanted)),
    ({ id }: Conversation) => wanted.length >= 4 && id.startsWith(wanted),
  ];
  const [first, ...others] = tests.map((test) => named.filter(test)).find(({ length }) => length) ?? [];
  if (!first)
    throw new WaypostError(
      "not-found",
      `there is no contact or group "${typed}"; see: waypost contacts, or waypost group list`,
    );
  if (!others.length) return first;
  const candidates = [first, ...others].slice(0, 8).map(({ name, id }) => `${name} (${id.slice(0, 12)})`);
  throw new WaypostError("ambiguous", `"${typed}" could be ${candidates.join(", ")}; give more of it, or the ID`);
}

/** Like `conversationNamed`, but a name that is unknown here may be in what has yet to come from the relay. */
export async function expectedConversation(
  handle: Handle,
  typed: string,
  { seen, timeout }: { seen: boolean; timeout?: number },
): Promise<Conversation> {
  const lookUp = async () => conversationNamed(typed, (await handle.call("conversation.list", {})).conversations, seen);
  try {
    return await lookUp();
  } catch (error) {
    if (codeOf(error) !== "not-found") throw error;
  }
  // A call that names an unknown group waits until all that the relay held is in, new contacts included.
  await handle.call("group.show", { group: typed }, { timeout }).catch(() => {});
  return lookUp().catch(async (error) => {
    const { problem } = await handle.call("status", {}, { timeout: 0 });
    if (!problem || codeOf(error) !== "not-found") throw error;
    throw notFoundYet(error, problem);
  });
}

/** Reads the files and asks for the passphrases that a call needs, and makes it. */
export async function execute(
  handle: Handle,
  { name, values: given, timeout }: Call,
  ask: AskSecret,
): Promise<unknown> {
  const values = { ...given };
  for (const [key, { kind }] of Object.entries(operations[name].params)) {
    const value = values[key];
    if ((kind === "document" || kind === "path") && name !== "invite" && [value].flat().includes("-"))
      throw usage(`${typedName(name)} cannot use standard input or output here; name a file`);
    if (kind === "document" && typeof value === "string") values[key] = await readText(value);
  }
  if (name === "backup") values.passphrase = await ask("Passphrase for the backup", true);
  if (name === "accept") {
    const text = (values.text ?? (values.file && readInviteFile(values.file as string))) as string | undefined;
    if (text && isSealedInvite(text)) values.passphrase = await ask("Passphrase for the invite");
    values.text = text;
  }
  return handle.call(name, values as never, { timeout });
}
