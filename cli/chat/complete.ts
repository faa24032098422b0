import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Param } from "../../src/api/operation.js";
import { topics } from "../../src/api/table.js";
import {
  type CommandName,
  commandIn,
  commands,
  isCommand,
  kindsFor,
  meansHere,
  paramsOf,
  type Setting,
  summaryOf,
  verbsOf,
} from "./slash.js";
import { expandHome, quote, wordsOf } from "./words.js";

const MAX_PATHS = 500;

export interface Candidate {
  /** What it stands for, and what is typed for it, with a blank after it unless more may follow. */
  word: string;
  typed: string;
  about?: string;
}

export interface Completion {
  /** Where the word before the cursor starts. */
  from: number;
  candidates: Candidate[];
  /** They are commands, which are worth showing unasked. */
  naming?: boolean;
  command?: CommandName;
}

export interface Known extends Setting {
  /** The names of the profile's settings. */
  settings: readonly string[];
}

const fold = (text: string) => text.normalize("NFC").toLowerCase();
const offer = (word: string, about?: string): Candidate => ({ word, typed: `${word} `, about });
const matching = (candidates: Candidate[], start: string) =>
  candidates.filter(({ word }) => fold(word).startsWith(fold(start)));

const named = ({ conversations }: Setting, kinds: string[]): Candidate[] =>
  conversations.flatMap(({ kind, name }) => (kinds.includes(kind) ? [{ word: name, typed: `${quote(name)} ` }] : []));

function paths(start: string): Candidate[] {
  const folder = start === "~" ? "~/" : (/^.*[/\\]/s.exec(start)?.[0] ?? "");
  const begun = start.slice(folder.length);
  const place = expandHome(folder) || ".";
  const isFolder = (name: string) => statSync(join(place, name), { throwIfNoEntry: false })?.isDirectory();
  try {
    return readdirSync(place)
      .filter((name) => name.startsWith(begun) && (begun || !name.startsWith(".")) && !/\p{Cc}/u.test(name))
      .slice(0, MAX_PATHS)
      .map((name) =>
        isFolder(name)
          ? { word: `${folder}${name}/`, typed: quote(`${folder}${name}/`) }
          : { word: folder + name, typed: `${quote(folder + name)} ` },
      );
  } catch {
    // A folder that cannot be read offers nothing.
    return [];
  }
}

function commandWords(topic?: string): Candidate[] {
  if (topic) return verbsOf(topic).map((name) => offer(name.slice(topic.length + 1), summaryOf(name)));
  const firsts = new Set([...commands.keys()].map((name) => name.split(".")[0] as CommandName));
  return [...firsts].map((word) => offer(word, summaryOf(word) ?? topics[word]));
}

function valuesFor(name: CommandName, [key, param]: [string, Param], start: string, known: Known): Candidate[] {
  if (param.kind === "path" || param.kind === "document") return paths(start);
  if (name === "help") return matching(commandWords(), start);
  if (name.startsWith("config.") && key === "key")
    return matching(
      known.settings.map((setting) => offer(setting)),
      start,
    );
  const kinds = kindsFor(name, key, param);
  if (kinds.includes("post")) return [];
  if (start.startsWith("#") && kinds.includes("group")) return matching(named(known, ["group"]), start.slice(1));
  const more = name === "open" ? [offer("feed"), offer("home")] : [];
  return matching([...named(known, kinds.length || param.kind !== "text" ? kinds : ["contact"]), ...more], start);
}

function argumentsFor(name: CommandName, earlier: string[], start: string, known: Known): Candidate[] {
  const { positional, options } = paramsOf(name);
  const given: string[] = [];
  let open: [string, Param] | undefined;
  for (const word of earlier) {
    const option: [string, Param] | undefined = open ? undefined : options.get(word);
    if (!open && !word.startsWith("--")) given.push(word);
    open = option?.[1].kind === "flag" ? undefined : option;
  }
  if (open) return valuesFor(name, open, start, known);
  if (start.startsWith("-"))
    return matching(
      [...options].map(([flag, [, { about }]]) => offer(flag, about)),
      start,
    );
  const at = (index: number) => {
    const last = positional.at(-1);
    const param = positional[index] ?? (last?.[1].many || last?.[1].kind === "text" ? last : undefined);
    return param ? valuesFor(name, param, start, known) : [];
  };
  if (!meansHere(name, given, known)) return at(given.length);
  // The first argument may be left out, so the second is offered too: first, since that is the usual case.
  const second = at(given.length + 1);
  return second.length || given.length ? second : at(0);
}

/** What may stand at the end of `line`, which is the text before the cursor. Arguments are found only with `lookUp`. */
export function complete(line: string, known: Known, lookUp = true): Completion {
  if (!isCommand(line)) {
    const start = /[^\s@]*$/.exec(line.slice(-100))?.[0] ?? "";
    const nicks = start ? matching(named(known, ["contact"]), start) : [];
    const after = start === line ? ": " : " ";
    return { from: line.length - start.length, candidates: nicks.map(({ word }) => ({ word, typed: word + after })) };
  }
  const words = wordsOf(line.slice(1));
  // A quote that is still open reaches to the cursor.
  const unclosed = words.findLastIndex(({ start, value }) => /^["']/.test(value) && line[start + 1] === value[0]);
  const [current] = words.splice(unclosed >= 0 ? unclosed : words.at(-1)?.end === line.length - 1 ? -1 : words.length);
  const from = current ? current.start + 1 : line.length;
  const start = unclosed >= 0 ? line.slice(from + 1) : (current?.value ?? "");
  const earlier = words.map(({ value }) => value);
  const [command, length] = commandIn(earlier) ?? [];
  if (command)
    return { from, command, candidates: lookUp ? argumentsFor(command, earlier.slice(length), start, known) : [] };
  return { from, naming: true, candidates: earlier.length > 1 ? [] : matching(commandWords(earlier[0]), start) };
}

/** What all of the candidates start with. */
export function sharedStart(candidates: Candidate[]): string {
  const [first = [], ...others] = candidates.map(({ typed }) => [...typed]);
  const differs = first.findIndex((letter, i) => others.some((other) => other[i] !== letter));
  return first.slice(0, differs < 0 ? undefined : differs).join("");
}
