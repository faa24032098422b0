import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { asArgument, cleanName, pick, skeleton } from "#dist/src/client/contacts/names.js";

test("a short word that is no one's name does not pick whoever has such an ID", () => {
  const mallory = { id: "dadbee12".padEnd(64, "0"), name: "mallory" };
  const bob = { id: "a1".padEnd(64, "0"), name: "bob" };
  const find = (typed) => pick([mallory, bob], typed, "contact", "");
  for (const typed of ["", "a", "dad"]) assert.throws(() => find(typed), { code: "not-found" });
  assert.deepEqual(["dadbee", "a1"].map(find), [mallory, bob]);
});

test("a cleaned name is clean", () => {
  const unit = fc.constantFrom("e", " ", "\n", "\x01", "\u0301", "\u200b", "\u200d", "\ufeff", "~");
  fc.assert(
    fc.property(fc.string({ unit }), (name) => cleanName(cleanName(name)) === cleanName(name)),
    { seed: 1, numRuns: 1000 },
  );
});

test("a blank that is a symbol does not make a name another", () => {
  assert.equal(skeleton("bob\u2800"), skeleton("bob"));
});

test("a suggested command has the name if it is one plain word, and else the ID", () => {
  const argument = (name) => asArgument({ id: "ab".repeat(32), name });
  for (const name of ["bob", "Zoë", "team~1a2b3c"]) assert.equal(argument(name), name);
  for (const name of ["my team", "--all", "a`b`", "it's", "*"]) assert.equal(argument(name), "abababababab");
});
