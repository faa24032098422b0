// A subcommand for each operation of the table.
import { type Command, Option } from "commander";
import type { Operation, Param } from "../src/api/operation.js";
import { isOperation, type OperationName, operations, topics } from "../src/api/table.js";

export const withExamples = (command: Command, examples: readonly string[]): Command =>
  command.addHelpText("after", `\nExamples:\n${examples.map((example) => `  waypost ${example}`).join("\n")}`);

/** Reads an option that may be repeated. */
export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** The same, where one may also hold several values with commas between. */
export const commaList = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value.split(",").map((item) => item.trim()),
];

export const kebab = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

/** Whether `--lines` applies: the operation sends a text. */
export const sendsText = ({ params, network }: Operation): boolean =>
  network === "send" && params.text?.kind === "text";

const PLACEHOLDERS: Partial<Record<Param["kind"], string>> = {
  contact: "who",
  group: "group",
  path: "path",
  document: "file",
  count: "n",
  atoms: "atoms",
  json: "json",
};

/** A text such as "- milk" or "-_-" starts with a dash, but no one could have meant it as an option. */
function allowDashedText(command: Command): void {
  const parse = command.parseOptions.bind(command);
  command.parseOptions = (words) => {
    const { operands, unknown } = parse(words);
    if (unknown.some((word) => /^(--?[a-z][\w-]*(=|$)|--$)/i.test(word))) return { operands, unknown };
    return { operands: [...operands, ...unknown], unknown: [] };
  };
}

function declare(command: Command, key: string, { kind, about, positional, required, many }: Param): void {
  if (positional) {
    const name = `${kebab(key)}${many || kind === "text" ? "..." : ""}`;
    command.argument(
      required ? `<${name}>` : `[${name}]`,
      kind === "text" || kind === "document" ? `${about}; - reads standard input` : about,
    );
    if (kind === "text") allowDashedText(command);
    return;
  }
  const option = new Option(
    `--${kebab(key)}${kind === "flag" ? "" : ` <${PLACEHOLDERS[kind] ?? "text"}>`}`,
    about,
  ).makeOptionMandatory(required);
  command.addOption(many ? option.argParser(repeated) : option);
}

/** The subcommand of an operation, or of the words before a dot. Use it to add options or replace the action. */
export function commandFor(program: Command, name: string): Command {
  return name
    .split(".")
    .reduce((parent, word) => parent.commands.find((child) => child.name() === word) ?? parent.command(word), program);
}

function addCommand(program: Command, name: OperationName): void {
  const operation = operations[name];
  const command = withExamples(commandFor(program, name).description(operation.summary), operation.examples);
  for (const [key, param] of Object.entries(operation.params)) if (!param.hidden) declare(command, key, param);
  if (sendsText(operation)) {
    command.option("--lines", "send each line of the text, or of standard input, as a message of its own");
    command.on("option:lines", () => command.registeredArguments.at(-1)?.argOptional());
  }
  command.action(async () => (await import("./run-operation.js")).runOperation(name, command));
}

/** Given the `words` of a command line, a command that they do not name gets only its description, which saves time. */
export function addTableCommands(program: Command, words?: readonly string[]): void {
  const families = new Map<string, OperationName[]>();
  for (const name of Object.keys(operations) as OperationName[]) {
    const [first = name] = name.split(".");
    if (operations[name].examples.length) families.set(first, [...(families.get(first) ?? []), name]);
  }
  for (const [first, names] of families) {
    const command = program
      .command(first)
      .description(isOperation(first) ? operations[first].summary : (topics[first] ?? ""));
    if (words && !words.includes(first)) continue;
    for (const name of names) addCommand(program, name);
    if (!isOperation(first))
      withExamples(command, names.flatMap((name) => operations[name].examples.slice(0, 1)).slice(0, 4));
  }
}
