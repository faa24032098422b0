import type { Command } from "commander";
import { type Relay, serve } from "../../src/relay/server.js";
import type { Settings } from "../../src/relay/settings.js";
import { keepHeapSmall } from "./heap.js";
import { programName, settingsOf, show } from "./options.js";

function greeting({ address, listen, ws, wss, metrics }: Relay, settings: Settings): string {
  const waypost = programName();
  const everywhere = /^(0\.0\.0\.0|\[::\]):/.test(listen) && !settings.announce.length;
  const conversation = [
    "For a first conversation, leave it running and type in another terminal:",
    "",
    `  ${waypost} --profile alice init alice --relay ${address}`,
    `  ${waypost} --profile alice invite alice.invite`,
    `  ${waypost} --profile bob accept alice.invite --nick bob`,
    `  ${waypost} --profile alice recv`,
    `  ${waypost} --profile alice send bob "Hello, Bob"`,
    `  ${waypost} --profile bob recv`,
  ];
  const admission = [`It is private. \`${waypost} relay token\`, with the same folder, makes an address that gets in.`];
  return [
    `The relay is listening on ${listen}, with its data in ${settings.root}. Its address:`,
    "",
    ...[address, ws, wss].flatMap((each) => (each ? `  ${each}` : [])),
    "",
    ...(everywhere ? ["That address works on this machine. For others, add --set announce=HOST:PORT.", ""] : []),
    ...(metrics ? [`Metrics are at http://${metrics}/metrics.`, ""] : []),
    ...(settings.waypostprivate ? admission : conversation),
    "",
    "Ctrl-C stops the relay.",
  ].join("\n");
}

/** Runs until SIGTERM or SIGINT. */
export async function run(command: Command): Promise<void> {
  // On a terminal the greeting says what the log would.
  const settings = settingsOf(command, process.stderr.isTTY ? { loglevel: "warn" } : {});
  const relay = await serve(settings);
  keepHeapSmall();
  // The handlers stay, since npm passes on a signal that the terminal has sent us too.
  const signalled = new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  // Without a file to read again, SIGHUP keeps its meaning: the terminal has gone.
  if (settings.tlscert || settings.logfile) process.on("SIGHUP", relay.reload);
  const { address, listen, ws, wss, metrics } = relay;
  // The relay serves on if nobody reads this.
  show(command, { event: "listening", address, listen, ws, wss, metrics }, greeting(relay, settings)).catch(() => {});
  await signalled;
  await relay.close();
}
