import { fromHex, sha256, toHex, toUtf8 } from "../../crypto/primitives.js";
import type { PublicIdentity } from "../../protocol/identity.js";

/** Digits for each of the two identities: about 66 bits that an impostor would have to match. */
const DIGITS = 20;

function half({ identity, sigKey }: PublicIdentity): string {
  const digest = sha256(toUtf8("waypost safety code"), fromHex(identity), sigKey);
  return (BigInt(`0x${toHex(digest)}`) % 10n ** BigInt(DIGITS)).toString().padStart(DIGITS, "0");
}

/** The same on both sides. Each half depends on one identity alone, so no birthday search helps someone in the middle. */
export const safetyCode = (a: PublicIdentity, b: PublicIdentity): string =>
  [half(a), half(b)]
    .sort()
    .join("")
    .replace(/\d{5}(?!$)/g, "$& ");
