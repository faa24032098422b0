// The library's arguments that are not an operation's parameters. No compiler has checked them for a JavaScript caller.
import { usage } from "../common/errors.js";

interface Option {
  expected: string;
  fits(value: unknown): boolean;
  /** Names that people try for it. Passing over one would mean no encryption, another profile, or unwanted events. */
  mistaken?: string[];
}

const text: Option = { expected: "a text", fits: (value) => typeof value === "string" };
const secret: Option = {
  expected: "a text or a function",
  fits: (value) => text.fits(value) || typeof value === "function",
};

const OPTIONS = {
  profile: { ...text, mistaken: ["path", "folder", "dir"] },
  passphrase: { ...secret, mistaken: ["password"] },
  newPassphrase: secret,
  proxy: text,
  nick: text,
  relay: text,
  file: text,
  from: text,
  types: { expected: "a list", fits: (value) => Array.isArray(value) || value instanceof Set, mistaken: ["type"] },
  signal: { expected: "an AbortSignal", fits: (value) => typeof (value as AbortSignal).throwIfAborted === "function" },
} satisfies Record<string, Option>;
type Key = keyof typeof OPTIONS;

const isGiven = (value: unknown) => value !== undefined && value !== null;

/**
 * Throws `usage` unless `options` is an object in which the `known` keys have the right types. A key that ends in `?`
 * may be left out. Other keys pass, so that one object can serve several calls.
 */
export function checkOptions<T extends object>(options: T | undefined, ...known: `${Key}${"" | "?"}`[]): T {
  const given = (options ?? {}) as Record<string, unknown>;
  if (typeof given !== "object" || Array.isArray(given))
    throw usage(`options go by name, as in { ${known.join(", ").replaceAll("?", "")} }`);
  for (const entry of known) {
    const key = entry.replace("?", "") as Key;
    const { expected, fits, mistaken } = OPTIONS[key] as Option;
    if (isGiven(given[key])) {
      if (!fits(given[key])) throw usage(`${key} must be ${expected}`);
      continue;
    }
    const wrong = mistaken?.find((name) => isGiven(given[name]));
    if (wrong) throw usage(`there is no option "${wrong}"; did you mean "${key}"?`);
    if (key === entry) throw usage(`${key} is missing`);
  }
  return given as T;
}
