// Runs the test files in the folders named, or in all that need nothing but Node.
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";

const NEED_MORE = ["interop", "services", "packaging"];
const root = import.meta.dirname;

const named = process.argv.slice(2);
const folders = named.length
  ? named
  : readdirSync(root, { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() && !NEED_MORE.includes(entry.name) ? [entry.name] : [],
    );
const files = folders.flatMap((folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith(".test.js"))
    .map((name) => join(root, folder, name)),
);
// Tests spend much of their time waiting for disks and other processes.
const flags = [
  "--test",
  "--test-reporter=spec",
  `--test-concurrency=${availableParallelism() + 1}`,
  "--test-timeout=900000",
];
// No test reaches a public host, and reading these would triple the start of each of some hundred processes.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
process.exitCode = spawnSync(process.execPath, [...flags, ...files], { stdio: "inherit", env }).status ?? 1;
