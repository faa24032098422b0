// Turning a nick that a peer chose into a name that is safe to show and cannot pass as another.
import { WaypostError } from "../../common/errors.js";

const MAX_NAME_LENGTH = 64;
/** Joins a name to a prefix of its owner's ID. No nick may hold it, so no nick can look like such a name. */
export const ID_MARK = "~";

// Letters of other scripts, and digits, that look like Latin ones.
const LOOKALIKES = "аaвbеeкkмmнhоoрpсcтtуyхxіlјjѕsԁdɡgαaβbεeζzηhιlκkμmνvοoρpτtυyχxıl0o1lil|l";
const LATIN = new Map(LOOKALIKES.match(/../gu)?.map((pair) => [...pair] as [string, string]));

/** One line of visible characters, of bounded length. */
export function cleanName(name: string): string {
  const visible = name
    .slice(0, 16 * MAX_NAME_LENGTH)
    .replace(/[^\P{C}\s\u200d]/gu, "")
    .replace(/\s+/gu, " ")
    .normalize("NFC")
    .replace(/[~\u02dc\u223c\uff5e]/gu, "-");
  return [...visible.trim()].slice(0, MAX_NAME_LENGTH).join("").trim();
}

/** What to call the owner of an identity. */
export const nickOf = ({ nick, name }: { nick: string; name: string }): string =>
  cleanName(nick) || cleanName(name) || "unnamed";

/** Equal for names that a reader could take for each other. */
export function skeleton(name: string): string {
  const bare = name
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\p{M}\p{Z}\p{Default_Ignorable_Code_Point}\u2800]/gu, "");
  return [...bare]
    .map((letter) => LATIN.get(letter) ?? letter)
    .join("")
    .replaceAll("rn", "m");
}

/** Whether a peer's name needs marking even if no other looks like it: it is blank, or could pass as an ID. */
export const misleads = (name: string): boolean => /^[0-9a-f]{8,}$/i.test(name) || !skeleton(name);

/** The name with as much of its owner's ID as sets it apart. */
export function marked(name: string, id: string, taken: (name: string) => boolean): string {
  for (let digits = 6; ; digits += 2) {
    const candidate = name + ID_MARK + id.slice(0, digits);
    if (digits >= id.length || !taken(candidate)) return candidate;
  }
}

/** For a name that our own user chose: refused, not altered. */
export function checkName(name: string, what: string): string {
  const trimmed = name.trim().normalize("NFC");
  if (trimmed && cleanName(trimmed) === trimmed) return trimmed;
  throw new WaypostError(
    "usage",
    `${what} must be 1 to ${MAX_NAME_LENGTH} visible characters on one line, without ${ID_MARK}`,
  );
}

export interface Named {
  id: string;
  /** What we show. */
  name: string;
}

/** How to name one in a command that we suggest: a peer chose the name, and a shell must read it as one plain word. */
export const asArgument = ({ id, name }: Named): string =>
  /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_.~-]*$/u.test(name) ? name : id.slice(0, 12);

/**
 * Picks the one of `all` that the user means by an ID, a name or an ID prefix. `namesOf` gives further names that one
 * answers to. Throws `not-found`, or `ambiguous` with the candidates.
 */
export function pick<T extends Named>(
  all: T[],
  typed: string,
  noun: string,
  hint: string,
  namesOf: (item: T) => string[] = () => [],
): T {
  const wanted = typed.trim().normalize("NFC").toLowerCase();
  const exact = all.find(({ id }) => id === wanted);
  if (exact) return exact;
  const named = all.filter((item) => [item.name, ...namesOf(item)].some((name) => name.toLowerCase() === wanted));
  // A short word such as "dad" is also hex. Even if no one has that name, it must not reach whoever has such an ID.
  const isPrefix = wanted.length >= 6 || (!named.length && /\d/.test(wanted));
  const byPrefix = isPrefix ? all.filter(({ id }) => id.startsWith(wanted)) : [];
  const [first, ...others] = new Set([...named, ...byPrefix]);
  if (!first) throw new WaypostError("not-found", `there is no ${noun} "${typed}"; ${hint}`);
  if (!others.length) return first;
  const candidates = [first, ...others].map(({ name, id }) => `${name} (${id.slice(0, 12)})`).join(", ");
  throw new WaypostError("ambiguous", `"${typed}" could be ${candidates}; give more of the ID`);
}
