import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { audience } from "./support.js";

test("a post file gives the same text however it was saved, and is shown inert", async (t) => {
  const [alice, bob] = await audience(t, ["alice", "bob"]);
  const text = "Café ☕\n\x1b[2Jsecond line";
  const file = join(tempDir(), "post.md");
  writeFileSync(file, Buffer.from(`\ufeff${text.replace("\n", "\r\n")}\r\n`, "utf16le"));
  const [{ id, title }] = await cliUser(alice.profile).json(["post", "new", file]);
  assert.equal(title, "Café ☕");
  assert.equal((await bob.next("post")).text, text);

  const [again, shown] = await Promise.all([
    cliUser(alice.profile).run(["post", "new", "-"], { input: `\ufeff${text}\n \n\n` }),
    cliUser(bob.profile).run(["post", "show", id.slice(0, 8)]),
  ]);
  assert.deepEqual([again.status, /published that text already/.test(again.stderr)], [1, true]);
  assert.match(shown.stdout, /alice\n\n {4}Café ☕\n {4}\\u001b\[2Jsecond line\n$/);
});
