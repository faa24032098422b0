import assert from "node:assert/strict";
import { test } from "node:test";
import { fuzz } from "./fuzz.js";
import { targets } from "./targets.js";

for (const name of Object.keys(targets)) {
  test(`mutated ${name} are read or refused, and crash nothing`, async () => {
    const { accepted, refused } = await fuzz(name, 1, (runs) => runs < 1000);
    // Any text is valid where embeds may stand.
    assert.ok(accepted > 0 && (refused > 0 || name === "embeds"), `${accepted} accepted, ${refused} refused`);
  });
}
