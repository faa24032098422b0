// Slash commands: every operation that has a subcommand, read from the same parameters, and the screen's own few.
import { existsSync } from "node:fs";
import { arg, type Operation, optionalArg, type Param, type Params } from "../../src/api/operation.js";
import { fromWord } from "../../src/api/params.js";
import { type OperationName, operations } from "../../src/api/table.js";
import type { Conversation } from "../../src/client/conversations.js";
import { usage, type WaypostError } from "../../src/common/errors.js";
import { nearest } from "../../src/common/text.js";
import { kebab } from "../table-commands.js";
import { expandHome, type Word, wordsOf } from "./words.js";

export type Spec = Pick<Operation, "summary" | "params" | "examples">;

const own = (summary: string, params: Params = {}, ...examples: string[]): Spec => ({ summary, params, examples });

const OWN = {
  help: own("show the keys and commands, or explain one", { command: optionalArg("text", "a command") }, "help invite"),
  open: own(
    "go to a conversation",
    { name: arg("text", "a contact, a group, feed or home, or its start") },
    "open bob",
  ),
  me: own("say what you do, as an action", { text: arg("text", "the action") }, "me waves"),
  reply: own(
    "answer a comment of the open post",
    { number: arg("count", "the comment's number"), text: arg("text", "the answer") },
    "reply 2 I agree",
  ),
  view: own("show a long message whole", { seq: arg("count", "the number given where it is cut") }),
  read: own("mark everything as read"),
  copy: own("hide the side list and free the mouse to select text; again to go back"),
  quit: own("leave; what is queued goes out with any later command"),
};
export type OwnName = keyof typeof OWN;
export type CommandName = OwnName | OperationName;

export const commands = new Map([
  ...Object.entries(OWN),
  ...Object.entries(operations).filter(([, { examples }]) => examples.length),
] as [CommandName, Spec][]);

export const isOwn = (name: CommandName): name is OwnName => Object.hasOwn(OWN, name);

/** What people type from habit. */
const ALIASES = new Map<string, CommandName>([
  ["msg", "send"],
  ["query", "open"],
  ["exit", "quit"],
  ["q", "quit"],
  ["?", "help"],
]);
/** Subcommands that are no operation. */
const SHELL_ONLY = ["init", "recv", "relay", "daemon", "chat", "restore", "import", "passphrase", "completion"];
/** Beside an operation's own options. */
const TIMEOUT: Param = { ...optionalArg("count", "seconds to wait, also through an outage"), positional: false };
const ESTIMATE: Param = { ...optionalArg("flag", "send nothing, and show what it would cost"), positional: false };

export interface Slash {
  name: CommandName;
  values: Record<string, unknown>;
  timeout?: number;
  /** The open conversation was taken for what the user left out. */
  assumed?: Pick<Conversation, "id" | "name">;
}

/** What a command is typed in. */
export interface Setting {
  here?: Pick<Conversation, "id" | "kind" | "name">;
  conversations: readonly Conversation[];
}

export const typedName = (name: string): string => `/${name.replace(".", " ")}`;
export const isCommand = (line: string): boolean => /^\/(?!\/)/.test(line);
export const verbsOf = (topic: string): CommandName[] =>
  [...commands.keys()].filter((name) => name.startsWith(`${topic}.`));

export function paramsOf(name: CommandName): { positional: [string, Param][]; options: Map<string, [string, Param]> } {
  const params = Object.entries(commands.get(name)?.params ?? {}).filter(([, { hidden }]) => !hidden);
  if (name === "file.send") params.push(["estimate", ESTIMATE]);
  if (!isOwn(name) && operations[name].network) params.push(["timeout", TIMEOUT]);
  return {
    positional: params.filter(([, { positional }]) => positional),
    options: new Map(params.flatMap((entry) => (entry[1].positional ? [] : [[`--${kebab(entry[0])}`, entry]]))),
  };
}

/** Without the remarks on waiting and order, which hold for the subcommand alone. */
export const summaryOf = (name: CommandName): string | undefined =>
  commands.get(name)?.summary.replace(/; (returns once|the newest matches).*/, "");

export function usageOf(name: CommandName): string {
  const words = paramsOf(name).positional.map(([key, { kind, required, many }]) => {
    const word = (kind === "document" ? "file" : key === "to" && kind === "contact" ? "who" : kebab(key)).toUpperCase();
    return required ? `${word}${many ? "…" : ""}` : `[${word}]`;
  });
  return [typedName(name), ...words].join(" ");
}

/** The command that the first words name, and how many of them do. */
export function commandIn([first = "", second = ""]: string[]): [CommandName, number] | undefined {
  const [topic, dotted] = [first.toLowerCase(), `${first}.${second}`.toLowerCase()] as CommandName[];
  if (dotted && commands.has(dotted)) return [dotted, 2];
  const name = topic && (commands.has(topic) ? topic : ALIASES.get(topic));
  return name && [name, 1];
}

export function unknownCommand([first = "", second]: string[]): WaypostError {
  if (SHELL_ONLY.includes(first)) return usage(`${first} runs from the shell, not in chat`);
  const verbs = verbsOf(first).map((name) => name.slice(first.length + 1));
  if (verbs.length && second)
    return usage(`there is no such command; did you mean /${first} ${nearest(second, verbs)}?`);
  if (verbs.length) return usage(`/${first} needs one of: ${verbs.join(", ")}`);
  if (!/^[a-z.]+$/i.test(first)) return usage("that is no command; to send a text that starts with /, type it twice");
  const names = [...commands.keys()].map((name) => name.split(".")[0] as string);
  const meant = [...commands.keys()].find((name) => name.endsWith(`.${first}`)) ?? nearest(first, names);
  return usage(`there is no command /${first.slice(0, 40)}; did you mean ${typedName(meant)}? See /help`);
}

/** The kinds of conversation that a parameter may name. */
export function kindsFor(name: CommandName, key: string, { kind }: Param): Conversation["kind"][] {
  if (name === "open" || (key === "with" && /^(history|search|embed\.save)$/.test(name))) return ["contact", "group"];
  return kind === "contact" || kind === "group" ? [kind] : key === "post" ? ["post"] : [];
}

/**
 * Whether the first argument was left out for the open conversation. It never is where a misspelt name could pass as
 * the next argument: "/group kill tema" must not end the open group with the reason "tema".
 */
export function meansHere(name: CommandName, given: string[], { here, conversations }: Setting): boolean {
  const { positional } = paramsOf(name);
  const [first, second] = positional;
  if (!here || !first?.[1].required || isOwn(name)) return false;
  const kinds = kindsFor(name, ...first);
  if (!kinds.includes(here.kind) || (second?.[1].kind === "text" && second[1].required)) return false;
  const typed = given[0]?.toLowerCase().replace(/^#/, "");
  const isNamed = ({ kind, name }: Conversation) => kinds.includes(kind) && name.toLowerCase() === typed;
  if (conversations.some(isNamed)) return false;
  const tooFew = given.length < positional.filter(([, { required }]) => required).length;
  return tooFew || (second?.[1].kind === "path" && second[1].many && existsSync(expandHome(given[0] ?? "")));
}

const readValue = ({ kind }: Param, word: string) =>
  fromWord(kind, kind === "path" || kind === "document" ? expandHome(word) : word);

/** Takes the options out of the words, and returns the others. */
function readOptions(name: CommandName, line: string, words: Word[], values: Record<string, unknown>): Word[] {
  const { positional, options } = paramsOf(name);
  const textAt = positional.findIndex(([, { kind }]) => kind === "text");
  const rest: Word[] = [];
  for (let i = 0; i < words.length; i++) {
    const word = words[i] as Word;
    const [, flag, attached] = (line[word.start] === "-" && /^(--[\w-]*)(?:=(.*))?$/s.exec(word.value)) || [];
    const inText = textAt >= 0 && rest.length > textAt;
    if (flag === "--" && !inText) return [...rest, ...words.slice(i + 1)];
    const [key, param] = options.get(flag ?? "") ?? [];
    if (flag && !param && !inText) {
      const hint = options.size ? `did you mean ${nearest(flag, [...options.keys()])}?` : "it takes none";
      throw usage(`${typedName(name)} has no option ${flag.slice(0, 40)}; ${hint}`);
    }
    if (!key || !param) rest.push(word);
    else if (param.kind === "flag") {
      if (attached !== undefined) throw usage(`${flag} takes no value`);
      values[key] = true;
    } else {
      const given = attached ?? words[++i]?.value;
      if (given === undefined) throw usage(`${flag} needs a value: ${param.about}`);
      values[key] = param.many
        ? [...((values[key] as unknown[]) ?? []), readValue(param, given)]
        : readValue(param, given);
    }
  }
  return rest;
}

/** The words as they were typed, with their blanks and line breaks; or what is in the quotes, if that is all. */
function textOf(name: CommandName, line: string, words: Word[]): string {
  const [{ start, value }] = words as [Word];
  // For a search, double quotes mark a phrase.
  if (words.length === 1 && (line[start] === "'" || (line[start] === '"' && name !== "search"))) return value;
  const gapBefore = (i: number) => (i ? /^\s*/.exec(line.slice(words[i - 1]?.end, words[i]?.start))?.[0] : "");
  return words.map(({ start, end }, i) => gapBefore(i) + line.slice(start, end)).join("");
}

/** Throws `usage`. Values are checked only when the operation is called. */
export function parseSlash(typed: string, setting: Setting): Slash {
  const line = typed.slice(1);
  const words = wordsOf(line);
  const texts = words.map(({ value }) => value);
  if (!words.length) return { name: "help", values: {} };
  // "/me set the table" is an action.
  const isAction = texts[0] === "me" && !texts[2]?.startsWith("--");
  const [name, length] = (isAction ? (["me", 1] as const) : commandIn(texts)) ?? [];
  if (!name) throw unknownCommand(texts);
  if (texts[length ?? 0] === "--help") return { name: "help", values: { command: name.replace(".", " ") } };

  const values: Record<string, unknown> = {};
  const rest = readOptions(name, line, words.slice(length), values);
  const { positional, options } = paramsOf(name);
  const { here } = setting;
  const given = rest.map(({ value }) => value);
  let assumed = meansHere(name, given, setting) ? here : undefined;
  if (assumed) values[positional.shift()?.[0] as string] = assumed.id;
  for (const [key, param] of positional) {
    if (!rest.length && param.required) throw usage(`type ${usageOf(name)}; missing: ${param.about}`);
    if (!rest.length) break;
    if (param.kind === "text") values[key] = textOf(name, line, rest.splice(0));
    else if (param.many) values[key] = rest.splice(0).map(({ value }) => readValue(param, value));
    else values[key] = readValue(param, (rest.shift() as Word).value);
  }
  if (rest.length) throw usage(`type ${usageOf(name)}, with quotes around a word that has blanks`);
  for (const [flag, [key, { required, about }]] of options)
    if (required && values[key] === undefined) throw usage(`${typedName(name)} needs ${flag}: ${about}`);

  // The side list writes a group with a #, so people type one.
  for (const [key, param] of [...positional, ...options.values()]) {
    const listed = setting.conversations.find((one) => one.kind === "group" && `#${one.name}` === values[key]);
    if (listed && !isOwn(name) && kindsFor(name, key, param).includes("group")) values[key] = listed.id;
  }

  const { timeout, estimate, ...params } = values;
  if (timeout !== undefined && typeof timeout !== "number") throw usage("--timeout takes a whole number of seconds");
  if (name === "embed.save" && here && !["post", "page", "event", "with"].some((key) => key in params)) {
    assumed = here;
    params[here.kind === "post" ? "post" : "with"] = here.id;
  }
  return { name: estimate ? "file.estimate" : name, values: params, timeout, assumed };
}

/** Turns the shell commands in a hint into slash commands. */
export const withSlashes = (text: string): string =>
  text.replace(/\bwaypost ([a-z]+)(?= ?([a-z]*))/g, (whole, first: string, second: string) =>
    commandIn([first, second]) && `${first} ${second}` !== "backup verify" ? `/${first}` : whole,
  );
