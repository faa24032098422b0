// Declares the relay's commands. What they do is loaded only when one runs, so that `--help` starts fast.
import type { Command } from "commander";

const examples = (...lines: string[]) =>
  `\nExamples:\n${lines.map((line) => `  waypost relay ${line}`.trimEnd()).join("\n")}`;

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Every command takes these, so that it finds the same store as the relay that it is about. */
const withPlace = (command: Command) =>
  command
    .option("--root <DIR>", "the relay's folder")
    .option("--config <FILE>", "a file of settings, or a brserver.conf (default: relay.conf in the folder)")
    .option("--set <KEY=VALUE>", "a setting, as listed by `relay config`; may be repeated", collect);

const admin = () => import("./admin.js");

export function addRelayCommand(program: Command): void {
  const relay = withPlace(program.command("relay"))
    .description("run a relay, or look after one")
    .option("--listen <HOST:PORT>", "where clients connect; port 0 picks a free one (default: 127.0.0.1:7443)")
    .option("--ws <HOST:PORT>", "also take WebSocket clients here")
    .addHelpText(
      "after",
      examples(
        "",
        "--listen 0.0.0.0:7443 --set announce=relay.example.org:7443",
        "--set expirationdays=30 --set metrics=9464",
        "--config ~/.brserver/brserver.conf",
      ),
    )
    .action(async (_options, command) => (await import("./run.js")).run(command));
  const subcommand = (usage: string, description: string, ...lines: string[]) =>
    withPlace(relay.command(usage))
      .description(description)
      .addHelpText("after", examples(...lines));

  subcommand("config", "print the settings in force, as a commented file", "config > my-relay.conf").action(
    async (_options, command) => (await import("./config.js")).printConfig(command),
  );

  subcommand("stats", "show what the store holds and what each running node has done", "stats --json").action(
    async (_options, command) => (await admin()).stats(command),
  );

  subcommand(
    "ban [RANGE]",
    "keep out an IP address or range; without one, list the bans",
    'ban 203.0.113.7 --for 12h --reason "flooding"',
    "ban 2001:db8::/32",
    "ban 203.0.113.7 --lift",
  )
    .option("--for <TIME>", "how long, such as 30m or 7d (default: until it is lifted)")
    .option("--reason <TEXT>", "a note for the list")
    .option("--lift", "end the ban")
    .action(async (range, _options, command) => (await admin()).ban(command, range));

  subcommand(
    "token",
    "make an address that admits its holder to a private relay",
    'token --for 30d --label "Carol"',
    "token --list",
    "token --revoke 5f1c09aa73be2d40",
  )
    .option("--for <TIME>", "how long it is good, such as 12h or 30d (default: 1y)")
    .option("--label <TEXT>", "a note for the list")
    .option("--list", "list the tokens that have not expired")
    .option("--revoke <ID>", "end a token, and the sessions that use it")
    .action(async (_options, command) => (await admin()).token(command));
}
