import { WaypostError } from "../../common/errors.js";

const MAX_PASSPHRASE_LENGTH = 1024;

/** A function is called only when the passphrase is needed, and may have none to give. */
export type Passphrase = string | (() => string | undefined | Promise<string | undefined>);

/** The same words give the same key however they were typed or saved. Throws `usage`, naming them `what`. */
export function normalPassphrase(text: string, what = "the passphrase"): string {
  const passphrase = text.normalize("NFC").trim();
  if (!passphrase) throw new WaypostError("usage", `${what} is empty; a passphrase is one line of text`);
  if (/[\r\n]/.test(passphrase))
    throw new WaypostError("usage", `${what} has several lines; keep only the passphrase's`);
  if (passphrase.length > MAX_PASSPHRASE_LENGTH)
    throw new WaypostError("usage", `${what} is longer than ${MAX_PASSPHRASE_LENGTH} characters; shorten it`);
  return passphrase;
}

export async function passphraseOf(source: Passphrase | undefined): Promise<string | undefined> {
  const text = typeof source === "function" ? await source() : source;
  return text === undefined ? undefined : normalPassphrase(text);
}

/** Like `passphraseOf`, for `what` cannot do without. */
export async function neededPassphrase(source: Passphrase | undefined, what: string): Promise<string> {
  const passphrase = await passphraseOf(source);
  if (passphrase !== undefined) return passphrase;
  throw new WaypostError(
    "passphrase",
    `${what} needs a passphrase; give it with --passphrase-file FILE or --passphrase-command COMMAND`,
  );
}
