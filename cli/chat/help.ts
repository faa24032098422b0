import { topics } from "../../src/api/table.js";
import {
  type CommandName,
  commandIn,
  commands,
  paramsOf,
  parseSlash,
  summaryOf,
  typedName,
  unknownCommand,
  usageOf,
  verbsOf,
} from "./slash.js";

/** A heading, a line, or a term with what it means. */
export type HelpLine = { heading: string } | string | [term: string, meaning: string];

const KEYS: HelpLine[] = [
  { heading: "Keys" },
  ["Ctrl-N, Ctrl-P", "next and previous conversation; or click one"],
  ["Ctrl-G", "go to the next one with something unread"],
  ["PgUp, PgDn", "scroll; or use the wheel"],
  ["Esc", "close this, go back, or return to the newest message"],
  ["Tab", "complete a command, nick or path"],
  ["Up, Down", "what you typed before; in a list, choose"],
  ["Alt-Enter, Ctrl-O", "start a new line"],
  ["Ctrl-R", "search"],
  ["Ctrl-C", "clear the line, or leave if it is empty"],
  "",
  { heading: "Marks on what you sent" },
  ["○", "queued: kept here until the relay takes it"],
  ["✓", "at the relay"],
  ["✓✓", "confirmed: it has arrived"],
  ["✗", "failed; a warning says why"],
  "",
];

const entry = (name: CommandName): HelpLine => [usageOf(name), summaryOf(name) ?? ""];

function overview(): HelpLine[] {
  const names = [...commands.keys()];
  const topicNames = new Set(names.flatMap((name) => (name.includes(".") ? [name.split(".")[0] as string] : [])));
  return [
    { heading: "Commands" },
    ...names.filter((name) => !name.includes(".")).map(entry),
    ...[...topicNames].map((topic): HelpLine => [`/${topic} …`, topics[topic] ?? ""]),
    "",
    "/help COMMAND explains one. The open conversation stands in for a first argument that you leave out, as in " +
      "/file send notes.pdf. To send a text that starts with /, type it twice.",
  ];
}

/** Those that need no shell. */
function examplesOf(name: CommandName): string[] {
  return (commands.get(name)?.examples ?? []).flatMap((example) => {
    try {
      parseSlash(`/${example}`, { conversations: [] });
    } catch {
      return [];
    }
    return / [-<>|]( |$)|--(lines|passphrase)/.test(example) ? [] : [`  /${example}`];
  });
}

function explanation(name: CommandName): HelpLine[] {
  const { positional, options } = paramsOf(name);
  const words =
    usageOf(name)
      .slice(typedName(name).length)
      .match(/[A-Z-]+/g) ?? [];
  const examples = examplesOf(name);
  return [
    { heading: usageOf(name) },
    summaryOf(name) ?? "",
    "",
    ...positional.map(([, { about }], i): HelpLine => [words[i] ?? "", about.replace(/[;,] (or with )?- is .*/, "")]),
    ...[...options].map(([flag, [, { kind, about }]]): HelpLine => [kind === "flag" ? flag : `${flag} …`, about]),
    ...(examples.length ? ["", { heading: "Examples" }, ...examples] : []),
  ];
}

/** With no `subject`, the overview, which has the keys only for a `screen`. Throws `usage`. */
export function helpOn(subject: string | undefined, screen: boolean): HelpLine[] {
  const words = subject?.replace(/^\//, "").split(/\s+/);
  if (!words) return [...(screen ? KEYS : []), ...overview()];
  const [name] = commandIn(words) ?? [];
  const verbs = words.length === 1 ? verbsOf(words[0] as string) : [];
  if (!name && !verbs.length) throw unknownCommand(words);
  return [...(name ? explanation(name) : []), ...verbs.map(entry)];
}
