import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { test } from "node:test";

const src = join(import.meta.dirname, "../../src");
/** A folder may import from itself and from those on later lines. */
const LAYERS = [
  ["api"],
  ["client", "relay"],
  ["lightning"],
  ["transport", "storage"],
  ["protocol"],
  ["crypto"],
  ["common"],
];
const depth = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));

const imports = readdirSync(src, { recursive: true })
  .filter((file) => file.endsWith(".ts") && !file.includes("assembly"))
  .flatMap((file) =>
    [
      ...readFileSync(join(src, file), "utf8").matchAll(/(?:^(?:import|export|\})[^"\n]*? from |import\()"([^"]+)"/gm),
    ].map(([, target]) => ({
      file,
      folder: file.split(sep)[0],
      target,
    })),
  );

test("imports point down, and the client and the relay never meet", () => {
  const local = imports.filter(({ target }) => target.startsWith("."));
  assert.ok(local.length > 500);
  for (const { file, folder, target } of local) {
    const [to] = relative(src, join(src, dirname(file), target)).split(sep);
    assert.ok(depth(folder) >= 0 && (to === folder || depth(to) > depth(folder)), `${file} imports ${target}`);
  }
});

test("the protocol and what lies under it import nothing of Node, but for the native primitives", () => {
  const portable = imports.filter(({ file, folder }) => depth(folder) >= depth("protocol") && !file.includes("native"));
  assert.deepEqual(
    portable.filter(({ target }) => target.startsWith("node:")),
    [],
  );
});
