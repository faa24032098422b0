// test/fixtures/exchange.json holds two conversations with Bison Relay's client (commit 8b1a3b4), which read each of
// our messages and sent its text back.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { converse } from "./scripted-exchange.js";

const recorded = JSON.parse(readFileSync(new URL("../fixtures/exchange.json", import.meta.url), "utf8"));

for (const role of ["host", "guest"]) {
  test(`as ${role}, we write what the reference read, and read what it wrote`, async () => {
    const { invite, blobs } = recorded[role];
    const left = [...blobs];
    const next = (rv) => {
      const entry = left.shift();
      assert.equal(rv, entry.rv);
      return Buffer.from(entry.blob, "base64");
    };
    await converse(role, {
      giveInvite: (text) => assert.equal(text, invite),
      takeInvite: () => invite,
      fetch: next,
      push(rv, blob, compressed) {
        const expected = next(rv);
        const end = compressed ? 1047 + 24 : undefined;
        assert.deepEqual(Buffer.from(blob.subarray(0, end)), expected.subarray(0, end));
      },
    });
    assert.deepEqual(left, []);
  });
}
