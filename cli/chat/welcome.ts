// The first run: a few questions, and there is a profile.
import { existsSync } from "node:fs";
import { createInterface } from "node:readline";
import { isSealedInvite, readInviteFile } from "../../src/client/contacts/invite-files.js";
import { checkName } from "../../src/client/contacts/names.js";
import { asWaypostError, codeOf, WaypostError } from "../../src/common/errors.js";
import { inertLine } from "../../src/common/text.js";
import { isInviteKey, parseInvite, parseInviteKey } from "../../src/protocol/invite.js";
import { parseAddress } from "../../src/protocol/session/address.js";
import { Unlocking } from "../backups/unlocking.js";
import { makeProfile } from "../commands/init.js";
import type { Context } from "../context.js";
import { wrap } from "./cells.js";
import { expandHome, wordsOf } from "./words.js";

const say = (text: string) => process.stderr.write(`${wrap(text, (process.stderr.columns || 80) - 1).join("\n")}\n`);

/** A pasted invite may have many lines. */
function isUnfinished(text: string): boolean {
  if (text.startsWith("-----BEGIN")) return !text.includes("-----END");
  return text.startsWith("{") && text.split("{").length > text.split("}").length;
}

/** Lines that were typed ahead, or pasted, wait here for their question. */
const typedAhead: string[] = [];

async function nextLine(prompt: string): Promise<string> {
  if (!typedAhead.length) {
    // Only for this one question, since the passphrase prompts need the terminal for themselves.
    const terminal = createInterface({ input: process.stdin, output: process.stderr, prompt });
    await new Promise<void>((resolve) => {
      terminal.on("close", resolve).on("line", (line) => {
        typedAhead.push(line);
        if (!isUnfinished(typedAhead.join("\n").trim()) || !line) resolve();
      });
      terminal.prompt();
    });
    terminal.close();
  }
  const lines = typedAhead.splice(0, 1);
  while (typedAhead.length && isUnfinished(lines.join("\n").trim())) lines.push(typedAhead.shift() as string);
  if (lines.length) return lines.join("\n").trim();
  say("");
  throw new WaypostError("aborted", "cancelled; no profile was made");
}

/** Asks until `read` takes the answer. */
async function ask<T>(prompt: string, read: (answer: string) => T | Promise<T>): Promise<T> {
  for (;;) {
    const answer = await nextLine(prompt);
    try {
      if (answer) return await read(answer);
    } catch (error) {
      if (codeOf(error) === "aborted") throw error;
      say(`  ${inertLine(asWaypostError(error).message)}`);
    }
  }
}

/** An invite's text or key, with its relay if it names one; or only a relay. */
async function readStart(answer: string): Promise<{ invite?: string; relay?: string }> {
  const path = [answer, wordsOf(answer)[0]?.value ?? ""].map(expandHome).find(existsSync);
  let invite = path ? readInviteFile(path) : answer;
  if (isInviteKey(invite) && parseInviteKey(invite)) return { invite };
  if (isSealedInvite(invite)) {
    const { openInvite } = await import("../../src/client/vault/sealed-invites.js");
    const [sealed, unlocking] = [invite, new Unlocking({})];
    invite = await unlocking.attempt("the invite", async () => openInvite(sealed, await unlocking.known()));
  }
  if (path || invite.includes("{")) return { invite, relay: parseInvite(invite).relay };
  if (!answer.includes(":")) throw new WaypostError("usage", "that is no file, invite key or HOST:PORT; check it");
  parseAddress(answer);
  return { relay: answer };
}

/** Makes the profile. Returns the invite that is to be accepted, if the user came with one. */
export async function welcome(context: Context): Promise<string | undefined> {
  say(`Welcome to Waypost. A few questions, and you have a profile in ${inertLine(context.folder)}. Ctrl-C leaves.\n`);
  const nick = await ask("Your nick, as your contacts will see it: ", (answer) => checkName(answer, "a nick"));
  const enrol = (relay: string) =>
    makeProfile(context, { nick, relay }).catch((error) => {
      if (codeOf(error) !== "untrusted-relay" || parseAddress(relay).fingerprint) throw error;
      throw new WaypostError("untrusted-relay", "that relay was not trusted; give another, or its whole address");
    });

  say("\nIf someone has invited you, give the invite: its file, its text or its key (brpik1…).");
  say('If not, give the address of a relay. To have your own, run "waypost relay" in another terminal.\n');
  const { invite, relay } = await ask("Invite or relay address: ", async (answer) => {
    const start = await readStart(answer);
    if (start.relay) await enrol(start.relay);
    return start;
  });
  if (!relay) {
    say("\nThis invite does not name its relay. Whoever invited you sees its address with /whoami.\n");
    await ask("Relay address: ", enrol);
  }
  return invite;
}
