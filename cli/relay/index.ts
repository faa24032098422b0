// Declares the relay's commands. What they do is loaded only when one runs, so that `--help` starts fast.
import type { Command } from "commander";
import { repeated, withExamples } from "../table-commands.js";

/** With these a command finds the same store as the relay that it is about. */
const withPlace = (command: Command) =>
  command
    .option("--root <dir>", "the relay's folder")
    .option("--config <file>", "a file of settings, or a brserver.conf (default: relay.conf in the folder)")
    .option("--set <key=value>", "a setting, as listed by `relay config`; may be repeated", repeated);

const admin = () => import("./admin.js");

export function addRelayCommand(program: Command): void {
  const relay = withPlace(program.command("relay"))
    .description("run a relay, or look after one")
    .option("--listen <host:port>", "where clients connect; port 0 picks a free one (default: 127.0.0.1:7443)")
    .option("--ws <host:port>", "also take WebSocket clients here")
    .action(async (_options, command) => (await import("./run.js")).run(command));
  withExamples(relay, [
    "relay",
    "relay --listen 0.0.0.0:7443 --set announce=relay.example.org:7443",
    "relay --set expirationdays=30 --set metrics=9464",
    "relay --config ~/.brserver/brserver.conf",
  ]);
  const subcommand = (usage: string, description: string, examples: string[]) =>
    withExamples(relay.command(usage).description(description), examples);

  withPlace(
    subcommand("config", "print the settings in force, as a commented file", ["relay config > my.conf"]),
  ).action(async (_options, command) => (await import("./config.js")).printConfig(command));

  withPlace(subcommand("stats", "show what the store holds and what each running node did", ["relay stats"])).action(
    async (_options, command) => (await admin()).stats(command),
  );

  const ban = subcommand("ban [RANGE]", "keep out an IP address or range; without one, list the bans", [
    'relay ban 203.0.113.7 --for 12h --reason "flooding"',
    "relay ban 2001:db8::/32",
    "relay ban 203.0.113.7 --lift",
  ]);
  withPlace(ban)
    .option("--for <time>", "how long, such as 30m or 7d (default: until it is lifted)")
    .option("--reason <text>", "a note for the list")
    .option("--lift", "end the ban")
    .action(async (range, _options, command) => (await admin()).ban(command, range));

  const token = subcommand("token", "make an address that admits its holder to a private relay", [
    'relay token --for 30d --label "Carol"',
    "relay token --list",
    "relay token --revoke 5f1c09aa73be2d40",
  ]);
  withPlace(token)
    .option("--for <time>", "how long it is good, such as 12h or 30d (default: 1y)")
    .option("--label <text>", "a note for the list")
    .option("--list", "list the tokens that have not expired")
    .option("--revoke <id>", "end a token, and the sessions that use it")
    .action(async (_options, command) => (await admin()).token(command));

  subcommand("migrate <FROM> <TO>", "move blobs and payment records to another store; run it again to resume", [
    "relay migrate /var/lib/waypost postgres://waypost@db/waypost",
    "relay migrate old-folder new-folder --prefix a",
  ])
    .option("--prefix <hex>", "only the RVs that start with these digits")
    .action(async (from, to, _options, command) => (await import("./migrate.js")).runMigration(command, from, to));
}
