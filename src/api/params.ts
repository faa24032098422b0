import { existsSync } from "node:fs";
import { resolve, sep } from "node:path";
import { usage, WaypostError } from "../common/errors.js";
import { nearest } from "../common/text.js";
import type { Kind, Operation, Param } from "./operation.js";
import { descriptions, isOperation, type OperationName, operations } from "./table.js";

/** For a name, an ID or a path. Texts are bounded by what the relay carries. */
const MAX_NAME_LENGTH = 4096;

const isText = (value: unknown) => typeof value === "string";
const isName = (value: unknown) => isText(value) && value.length <= MAX_NAME_LENGTH && !value.includes("\0");

const CHECKS: Record<Kind, [expected: string, check: (value: unknown) => boolean]> = {
  word: ["a text", isText],
  text: ["a text", isText],
  document: ["a text", isText],
  contact: ["a name or an ID", isName],
  group: ["a name or an ID", isName],
  path: ["a path", (value) => isName(value) && value !== ""],
  count: ["a whole number from 0", (value) => Number.isSafeInteger(value) && (value as number) >= 0],
  atoms: ["a whole number of atoms, in decimal digits", (value) => isText(value) && /^\d{1,16}$/.test(value)],
  cursor: ["a name that is not empty", (value) => isName(value) && value !== ""],
  flag: ["true or false", (value) => typeof value === "boolean"],
  json: ["JSON", () => true],
};

export function operationNamed(name: string): OperationName {
  if (isOperation(name)) return name;
  throw usage(
    `there is no operation "${name.slice(0, 64)}"; did you mean "${nearest(name, Object.keys(operations))}"?`,
  );
}

/** Throws `usage` unless `values` fits the operation. The result has no key for what was not given. */
export function checkParams({ params }: Operation, values: unknown): Record<string, unknown> {
  if (!values || typeof values !== "object" || Array.isArray(values)) throw usage("parameters are an object, by name");
  const given: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(values)) {
    if (value === undefined || value === null) continue;
    if (Object.hasOwn(params, key)) {
      given[key] = value;
      continue;
    }
    if (key === "timeout" || key === "signal")
      throw usage(`${key} is not a parameter; it goes in a call's second argument`);
    const known = Object.keys(params);
    throw usage(
      `there is no parameter "${key.slice(0, 64)}"${known.length ? `; did you mean "${nearest(key, known)}"?` : ""}`,
    );
  }
  for (const key in params) {
    const { kind, required, many, about } = params[key] as Param;
    const value = given[key];
    const [expected, check] = CHECKS[kind];
    if (value === undefined || (many && Array.isArray(value) && !value.length)) {
      if (required) throw usage(`${key} is missing: ${about}`);
      if (value) delete given[key];
    } else if (many ? !Array.isArray(value) || !value.every(check) : !check(value)) {
      throw usage(`${key} must be ${many ? "a list, each item " : ""}${expected}`);
    }
  }
  if (params.types) checkEventTypes(given.types as string[] | undefined);
  return given;
}

/** Gives `value` back, or throws `usage`, calling it `label`. */
export function checkValue(kind: Kind, value: unknown, label: string): unknown {
  const [expected, check] = CHECKS[kind];
  if (check(value)) return value;
  throw usage(`${label} must be ${expected}`);
}

/** Throws `usage` for a misspelt type of event, which would otherwise match nothing for ever. */
export function checkEventTypes(types: readonly string[] = []): void {
  const unknown = types.find((type) => !Object.hasOwn(descriptions, type));
  if (unknown !== undefined)
    throw usage(`there is no event type "${unknown}"; did you mean "${nearest(unknown, Object.keys(descriptions))}"?`);
}

/** These give the path `-` a meaning. Any other would take it for a file in the folder of the profile's owner. */
const KNOWS_DASH: readonly OperationName[] = ["invite", "accept", "backup", "file.send", "file.estimate", "file.get"];

/** Resolving drops a last slash, after which a folder that is missing would pass for the name of a new file. */
function resolvePath(path: string): string {
  if ((path.endsWith("/") || path.endsWith(sep)) && !existsSync(path))
    throw new WaypostError("not-found", `there is no folder ${path}; check the path, or make it first`);
  return resolve(path);
}

/** Resolves paths against this process's folder. */
export function withAbsolutePaths(name: OperationName, values: Record<string, unknown>): Record<string, unknown> {
  const { params } = operations[name];
  const absolute = (path: unknown): unknown => {
    if (Array.isArray(path)) return path.map(absolute);
    if (path !== "-") return resolvePath(path as string);
    if (KNOWS_DASH.includes(name)) return path;
    throw usage("standard input or output cannot stand for this path; name a file");
  };
  const resolved = { ...values };
  for (const key in values) if (params[key]?.kind === "path") resolved[key] = absolute(values[key]);
  return resolved;
}

/** Reads a word from a command line as a value of its kind. What does not fit is left for the checks to refuse. */
export function fromWord(kind: Kind, word: string): unknown {
  if (kind === "count") return /^\s*\d+\s*$/.test(word) ? Number(word) : word;
  if (kind !== "json") return word;
  try {
    return JSON.parse(word);
  } catch {
    throw usage(`not valid JSON: ${word.slice(0, 40)}; put it in single quotes, as in '{"key":"value"}'`);
  }
}
