// How long short commands take, against a Node that does nothing.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cliUser } from "../support/cli.js";
import { testClients } from "../support/clients.js";
import { relayProcess, WAYPOST } from "../support/relay.js";

// Extra certificates or options would slow every start of Node alike, and flatter the ratios.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("NODE_")));

async function timeOf(args) {
  const start = performance.now();
  const child = spawn(process.execPath, args, { env, stdio: ["ignore", "pipe", "inherit"] });
  child.stdout.resume();
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`${args.join(" ")} exited with ${status}`);
  return performance.now() - start;
}

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

export default async function ({ report, quick }) {
  async function measure(name, ...args) {
    const [bare, ours] = [[], []];
    for (let round = 0; round < (quick ? 7 : 31); round++) {
      bare.push(await timeOf(["-e", "0"]));
      ours.push(await timeOf([WAYPOST, ...args]));
    }
    report({ name, unit: "ms", value: median(ours), baseline: median(bare), baselineName: "node -e 0" });
  }

  await measure("waypost --help", "--help");
  const relay = await relayProcess(undefined, { loglevel: "silent" });
  const [alice, bob] = await testClients(undefined, relay, ["alice", "bob"]);
  await alice.stop();
  const send = ["--profile", alice.profile, "send", "bob", "Hello"];
  await measure("waypost send, on its own", ...send);
  const daemon = cliUser(alice.profile).start(["daemon"]);
  await daemon.line(({ event }) => event === "ready");
  await measure("waypost send, through a daemon", ...send);
  await Promise.all([daemon.kill("SIGTERM"), bob.stop()]);

  const count = quick ? 2000 : 20_000;
  const input = Array.from({ length: count }, (_, i) => `m${i}\n`).join("");
  const rates = [];
  for (let round = 0; round < 3; round++) {
    const users = await testClients(undefined, relay, ["alice", "bob"]);
    await Promise.all(users.map((user) => user.stop()));
    const start = performance.now();
    const { status, stderr } = await cliUser(users[0].profile).run(["send", "bob", "-", "--lines"], { input });
    if (status !== 0) throw new Error(stderr);
    rates.push((1000 * count) / (performance.now() - start));
  }
  report({ name: `waypost send --lines, ${count} to an absent contact`, unit: "a second", value: median(rates) });
  await relay.stop();
}
