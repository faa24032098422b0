import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

test("the demo plays its story to the end", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [
    join(import.meta.dirname, "../../docs/examples/demo.js"),
  ]);
  assert.match(stdout, /profile bob recv\n.*is now a contact\n.*<alice> Hello, Bob.*\n.*route\.txt/);
  assert.match(
    stdout,
    /history bob\n.*<alice> Hello, Bob. Here is the way.\n.*route\.txt.*\n.*<bob> Got it, thanks.\n$/,
  );
});
