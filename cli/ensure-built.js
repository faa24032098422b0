// Makes a fresh clone ready to run: installs if that was not done, then builds. Plain JavaScript, as it runs before both.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

function npm(command) {
  // To standard error, so that the output of the script that follows stays its own.
  const { status } = spawnSync(`npm ${command}`, { shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

const { npm_lifecycle_event: event, npm_command: npmCommand } = process.env;

// npx prepares the package before each command, and that must cost nothing.
if (npmCommand === "exec" && existsSync("dist/bin/waypost.cjs")) process.exit(0);

if (event === "prepare" || existsSync("node_modules/.package-lock.json")) {
  npm("run --silent build");
} else {
  console.error("Installing. Where SQLite has to be compiled, this takes a few minutes.");
  // Its `prepare` step builds.
  npm("ci --include=dev");
}
