// Runs the test files in the folders named, or in all that need nothing but Node.
import { readdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { run } from "node:test";
import { spec } from "node:test/reporters";

const NEED_MORE = ["interop", "services", "packaging"];
/** These start first, so that they do not end up running alone. */
const LONGEST = ["simulation", "vault", "payments"];
const root = import.meta.dirname;

const named = process.argv.slice(2);
const folders = named.length
  ? named
  : readdirSync(root, { withFileTypes: true }).flatMap((entry) =>
      entry.isDirectory() && !NEED_MORE.includes(entry.name) ? [entry.name] : [],
    );
folders.sort((a, b) => LONGEST.includes(b) - LONGEST.includes(a));
const files = folders.flatMap((folder) =>
  readdirSync(join(root, folder))
    .filter((name) => name.endsWith(".test.js"))
    .map((name) => join(root, folder, name)),
);
// No test reaches a public host, and reading these would triple the start of each of some hundred processes.
delete process.env.NODE_EXTRA_CA_CERTS;
// Tests spend much of their time waiting for disks and other processes.
run({ files, concurrency: availableParallelism() + 2, timeout: 900_000 })
  .on("test:fail", () => {
    process.exitCode = 1;
  })
  .compose(new spec())
  .pipe(process.stdout);
