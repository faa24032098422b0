import assert from "node:assert/strict";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tempDir } from "../support/basics.js";
import { runCli } from "../support/cli.js";
import { testRelay } from "../support/relay.js";

const root = join(import.meta.dirname, "../..");
const readme = readFileSync(join(root, "README.md"), "utf8");

test("the README's first conversation works word for word", async (t) => {
  const { address } = await testRelay(t);
  const cwd = tempDir();
  copyFileSync(join(root, "README.md"), join(cwd, "README.md"));
  let output = "";
  for (const [, line] of readme.matchAll(/^npx waypost (.*)$/gm)) {
    const words = [...line.replace("ADDRESS", address).matchAll(/"(.*?)"|\S+/g)].map(
      ([word, quoted]) => quoted ?? word,
    );
    const { status, stdout, stderr } = await runCli(words, { cwd });
    assert.equal(status, 0, `${line}: ${stderr}`);
    output += stdout;
  }
  assert.match(output, /<alice> Hello, Bob/);
  assert.equal(readFileSync(join(cwd, "bob/downloads/alice/README.md"), "utf8"), readme);
});

test("the README's bot is the example that is run", () => {
  assert.equal(/```js\n(.*?)```/s.exec(readme)[1], readFileSync(join(root, "docs/examples/echo-bot.js"), "utf8"));
});
