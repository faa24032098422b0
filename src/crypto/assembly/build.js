// Compiles sntrup.ts, unless it is up to date, into a module that holds the WebAssembly as base64: that loads
// synchronously in Node, in a page and through any bundler.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const folder = import.meta.dirname;
const target = join(folder, "../../../dist/src/crypto/sntrup-binary.js");

const hash = createHash("sha256");
for (const name of readdirSync(folder).sort()) hash.update(readFileSync(join(folder, name)));
const heading = `// Built from src/crypto/assembly, ${hash.digest("hex")}\n`;

if (!existsSync(target) || !readFileSync(target, "utf8").startsWith(heading)) {
  const { main } = await import("assemblyscript/asc");
  const options = "--outFile binary -O3 --enable simd --runtime stub --noAssert --use abort=".split(" ");
  let binary;
  const { error } = await main(["sntrup.ts", "--baseDir", folder, ...options], {
    stderr: process.stderr,
    writeFile(_name, contents) {
      binary = Buffer.from(contents);
    },
  });
  if (error) throw error;
  mkdirSync(dirname(target), { recursive: true });
  // Renamed into place, so that an interrupted build never looks up to date.
  const draft = `${target}.${process.pid}`;
  writeFileSync(draft, `${heading}export const binary = "${binary.toString("base64")}";\n`);
  renameSync(draft, target);
}
