// `npm run demo`: a relay and two people who are never online together, played with the real programs.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

const program = join(import.meta.dirname, "../../dist/bin/waypost.cjs");
const cwd = mkdtempSync(join(tmpdir(), "waypost-demo-"));

function as(profile, ...args) {
  console.log(
    `\n$ waypost --profile ${profile} ${args.map((arg) => (arg.includes(" ") ? `"${arg}"` : arg)).join(" ")}`,
  );
  const { status } = spawnSync(process.execPath, [program, "--profile", profile, ...args], {
    cwd,
    stdio: ["ignore", 1, 2],
  });
  if (status !== 0) throw new Error(`that command exited with ${status}`);
}

console.log("$ waypost relay &");
const relayArgs = ["--json", "relay", "--root", "relay", "--listen", "127.0.0.1:0", "--set", "loglevel=error"];
const relay = spawn(process.execPath, [program, ...relayArgs], { cwd, stdio: ["ignore", "pipe", 2] });
const ended = once(relay, "close");
try {
  const [line] = await Promise.race([once(createInterface(relay.stdout), "line"), ended]);
  const { address } = JSON.parse(line);
  writeFileSync(join(cwd, "route.txt"), "Left at the old oak, then over the stile.\n");

  as("alice", "init", "alice", "--relay", address);
  as("alice", "invite", "alice.invite");
  as("bob", "accept", "alice.invite", "--nick", "bob");
  as("alice", "recv");
  as("alice", "send", "bob", "Hello, Bob. Here is the way.");
  as("alice", "file", "send", "bob", "route.txt");
  as("bob", "recv");
  as("bob", "send", "alice", "Got it, thanks.");
  as("alice", "recv");
  as("alice", "history", "bob");
} finally {
  relay.kill();
  await ended;
  rmSync(cwd, { recursive: true });
}
