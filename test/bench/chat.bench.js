// The time from starting `waypost chat` until it has drawn a conversation, by the size of the history.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "../support/basics.js";
import { testClients } from "../support/clients.js";
import { relayProcess, WAYPOST } from "../support/relay.js";

const NEWEST = "the newest message";
/** Lets pipes pass as a terminal, which Node cannot make by itself. */
const AS_TERMINAL = `
  Object.assign(process.stdin, { isTTY: true, setRawMode() {} });
  Object.assign(process.stdout, { isTTY: true, columns: 80, rows: 24 });`;

/** Half of the messages are in the conversation that is opened. The others stay unread, and are counted in the list. */
async function profileWith(relay, count) {
  const users = await testClients(undefined, relay, ["alice", "bob", "carol"]);
  const [{ core, profile }, ...peers] = users;
  core.db.transaction(() => {
    for (let i = count - 1; i >= 0; i--) {
      const text = i ? `Message ${i}, which is about as long as the ones that people write to each other.` : NEWEST;
      core.events.append("pm", { text }, { from: peers[i % 2].id, time: Date.now() - i * 60_000 });
    }
  });
  await Promise.all(users.map((user) => user.stop()));
  return profile;
}

async function opening(profile, preload) {
  const start = performance.now();
  const child = spawn(process.execPath, ["-r", preload, WAYPOST, "--profile", profile, "chat", "bob"], {
    env: { ...process.env, TERM: "xterm" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  let [output, elapsed] = [""];
  child.stdout.on("data", (chunk) => {
    output += chunk;
    if (elapsed || !output.includes(NEWEST) || !output.includes("unread")) return;
    elapsed = performance.now() - start;
    child.stdin.write("/quit\r");
  });
  await once(child, "close");
  if (!elapsed) throw new Error("chat ended without drawing the conversation");
  return elapsed;
}

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export default async function ({ report, quick }) {
  const relay = await relayProcess();
  try {
    const preload = join(tempDir(), "as-terminal.cjs");
    writeFileSync(preload, AS_TERMINAL);
    const count = quick ? 20_000 : 100_000;
    const profiles = [await profileWith(relay, 1000), await profileWith(relay, count)];
    const times = [[], []];
    for (let round = 0; round < (quick ? 3 : 11); round++)
      for (const [i, profile] of profiles.entries()) times[i].push(await opening(profile, preload));
    report({
      name: `chat opens a profile of ${count.toLocaleString("en-US")} messages`,
      unit: "ms",
      value: median(times[1]),
      baseline: median(times[0]),
      baselineName: "1,000 messages",
    });
  } finally {
    await relay.kill();
  }
}
