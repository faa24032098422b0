// Finds what may come next on a command line, from the tree of commands.
import { homedir } from "node:os";
import type { Command, Option } from "commander";
import { Handle, profileFolder } from "../../src/api/handle.js";
import type { Kind } from "../../src/api/operation.js";
import { descriptions, isOperation, operations } from "../../src/api/table.js";
import { inertLine } from "../../src/common/text.js";
import { print } from "../output.js";

type Candidate = [word: string, about?: string];
/** Either a list, or what to look up. */
type Offer = Candidate[] | "files" | "settings" | ("contact" | "group")[];

/** Words arrive as they were typed. */
const unquoted = (word: string) =>
  word.replace(/'([^']*)'?|"([^"]*)"?|\\(.)/g, "$1$2$3").replace(/^~(?=\/)/, () => homedir());

const lineage = (command: Command): Command[] => (command.parent ? [...lineage(command.parent), command] : [command]);

function operationNameOf(command: Command): string {
  return lineage(command)
    .slice(1)
    .map((one) => one.name())
    .join(".");
}

const optionsOf = (command: Command): Option[] =>
  lineage(command).flatMap((one) => (one === command ? one.createHelp().visibleOptions(one) : one.options));

/** For an option's value or an argument. Commands outside the table say what they take only by its `label`. */
function offerFor(command: Command, key: string, label: string, choices?: readonly string[]): Offer {
  const name = operationNameOf(command);
  const kind: Kind | undefined = isOperation(name) ? operations[name].params[key]?.kind : undefined;
  if (choices) return choices.map((choice): Candidate => [choice]);
  if (key === "type") return Object.keys(descriptions).map((type): Candidate => [type]);
  if (key === "key" && name.startsWith("config.")) return "settings";
  if (kind === "contact" && key === "with" && /^(history|search)$/.test(name)) return ["contact", "group"];
  if (kind === "contact" || kind === "group") return [kind];
  if (kind ? kind === "path" || kind === "document" : /file|dir|path|folder|command/i.test(label)) return "files";
  return [];
}

function offerAfter(program: Command, words: string[], current: string): { offer: Offer; profile?: string } {
  let command = program;
  let position = 0;
  let open: Option | undefined;
  let profile: string | undefined;
  for (const word of words) {
    if (open) {
      if (open.long === "--profile") profile = word;
      open = undefined;
    } else if (/^-./.test(word)) {
      open = optionsOf(command).find(({ long, required }) => long === word && required);
    } else if (position || word !== "help") {
      const child = position ? undefined : command.commands.find((one) => one.name() === word);
      if (child) command = child;
      else position++;
    }
  }

  if (open) return { profile, offer: offerFor(command, open.attributeName(), open.flags, open.argChoices) };
  if (current.startsWith("-"))
    return { offer: optionsOf(command).map(({ long = "", description }): Candidate => [long, description]) };
  const children = position ? [] : command.createHelp().visibleCommands(command);
  // `backup` takes a file in place of a subcommand.
  const isArgument = command.registeredArguments.length && !children.some((child) => child.name().startsWith(current));
  if (children.length && !isArgument)
    return { offer: children.map((child): Candidate => [child.name(), child.description()]) };
  const last = command.registeredArguments.at(-1);
  const argument = command.registeredArguments[position] ?? (last?.variadic ? last : undefined);
  const key = argument?.name().replace(/-(.)/g, (_, letter: string) => letter.toUpperCase()) ?? "";
  return { profile, offer: argument ? offerFor(command, key, key, argument.argChoices) : [] };
}

/** Neither connects nor asks for a passphrase. */
async function lookUp(wanted: "settings" | readonly unknown[], profile?: string): Promise<Candidate[]> {
  const handle = await Handle.open(profileFolder(profile));
  try {
    if (wanted === "settings") return (await handle.call("config.list", {})).map(({ key, about }) => [key, about]);
    return (await handle.call("names", {})).flatMap(({ kind, name }) => (wanted.includes(kind) ? [[name]] : []));
  } finally {
    await handle.close();
  }
}

/** The last word is the one being typed. */
export async function printCompletions(program: Command, typed: string[]): Promise<void> {
  // Bash makes three words of --profile=DIR, and the other shells one.
  const words = typed.flatMap((word) => (word === "=" ? [] : (/^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? [word])));
  const current = typed.at(-1) === "=" ? "" : unquoted(words.pop() ?? "");
  const { offer, profile } = offerAfter(program, words.map(unquoted), current);
  if (offer === "files") return print([":files"]);
  const isListed = offer !== "settings" && typeof offer[0] !== "string";
  const candidates = isListed ? (offer as Candidate[]) : await lookUp(offer, profile).catch(() => []);
  await print(
    candidates
      .filter(([word]) => word.startsWith(current) && word !== ":files")
      .map((candidate) => candidate.map((text = "") => inertLine(text)).join("\t")),
  );
}
