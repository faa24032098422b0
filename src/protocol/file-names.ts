// Turning a name that a peer chose into one that is a single, harmless entry of a folder on any system.
import { WaypostError } from "../common/errors.js";
import { toUtf8 } from "../crypto/primitives.js";

const MAX_NAME_BYTES = 255;
/** Separators, what Windows refuses, controls, halves of characters, and the marks that reorder or break a line. */
const UNSAFE = /[/\\:*?"<>|\p{Cc}\p{Cs}\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
const EXTENSION = /(?<=.)(\.tar)?\.[^.\s]{1,16}$/iu;

/** `name` with `mark` before its extension, and as much of its stem as fits. */
function fitted(name: string, mark: string): string {
  const extension = EXTENSION.exec(name)?.[0] ?? "";
  let room = MAX_NAME_BYTES - toUtf8(mark + extension).length;
  let stem = "";
  for (const character of name.slice(0, name.length - extension.length)) {
    room -= toUtf8(character).length;
    if (room < 0) break;
    stem += character;
  }
  return stem + mark + extension;
}

export function safeFileName(name: string): string {
  const bounded = name.length > 2 * MAX_NAME_BYTES ? name.slice(0, MAX_NAME_BYTES) + name.slice(-MAX_NAME_BYTES) : name;
  // Windows drops dots and blanks from the end, and nothing else is left of "." and "..".
  const trim = (text: string) => text.replace(/[. ]+$/, "") || "_";
  const clean = trim(fitted(trim(bounded.replace(UNSAFE, "_")), ""));
  return DEVICE.test(clean) ? trim(fitted(`_${clean}`, "")) : clean;
}

/** For a name that our own user chose: refused, not altered, if no system could have a file of that name. */
export function checkFileName(name: string): void {
  if (/^\.{0,2}$|[/\0]/.test(name) || toUtf8(name).length > MAX_NAME_BYTES)
    throw new WaypostError("usage", `--name must be a plain file name, such as "${safeFileName(name)}"`);
}

/** A safe name, and then those to try while it is taken: "a.txt", "a (2).txt", "a (3).txt" and so on. */
export function* namesLike(name: string): Generator<string, never> {
  yield name;
  for (let number = 2; ; number++) yield fitted(name, ` (${number})`);
}
