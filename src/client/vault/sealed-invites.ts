// An invite under a passphrase, as ASCII that survives e-mail.
import { armor } from "age-encryption";
import { codeOf, malformed, WaypostError } from "../../common/errors.js";
import { decodeBase64, fromUtf8, type Random, toUtf8 } from "../../crypto/primitives.js";
import { ageHeaderIn, decrypterFor, encrypterFor, HEADER_BYTES } from "./age.js";
import { normalPassphrase } from "./passphrase.js";

/** With no i, l, o or u, to be read aloud. */
const ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz";

/** The one `chosen`, or else one of 80 bits in four groups of four. */
export const passphraseFor = (chosen: string | undefined, random: Random): string =>
  chosen !== undefined
    ? normalPassphrase(chosen)
    : Array.from(random(16), (byte, i) => (i && i % 4 === 0 ? "-" : "") + ALPHABET[byte % 32]).join("");

export async function sealInvite(text: string, passphrase: string): Promise<string> {
  return armor.encode(await encrypterFor(passphrase).encrypt(text));
}

/** Ignores what a mail program puts around the text: other lines, quoting, indentation and new line breaks. */
export async function openInvite(text: string, passphrase: string | undefined): Promise<string> {
  const damaged = () => malformed("the encrypted invite was cut short or altered; ask for a new copy");
  const body = /BEGIN AGE ENCRYPTED FILE-----([^-]*)-----END/.exec(text)?.[1];
  const file = body && decodeBase64(toUtf8(body.replace(/[\s>]/g, "")));
  if (!file || ageHeaderIn(file.subarray(0, HEADER_BYTES)) !== "whole") throw damaged();
  if (passphrase === undefined)
    throw new WaypostError(
      "passphrase",
      "the invite is encrypted; give its passphrase with --invite-passphrase-file FILE",
    );
  const decrypter = decrypterFor(normalPassphrase(passphrase), "the invite");
  try {
    return fromUtf8(await decrypter.decrypt(file));
  } catch (error) {
    throw codeOf(error) === "passphrase" ? error : damaged();
  }
}
