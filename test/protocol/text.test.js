import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { decodeText } from "#dist/src/common/text.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { formatInvite, parseInvite } from "#dist/src/protocol/invite.js";

test("every kind of line ending is read, however long its run", () => {
  assert.equal(decodeText(Buffer.from("a\r\nb\r\r\nc\r\rd\n\n"), "it"), "a\nb\nc\n\nd\n\n");
  assert.ok(decodeText(Buffer.alloc(4_000_000, "\r"), "it") === "\n".repeat(4_000_000));
});

test("an invite is found after text that has a brace", () => {
  const { publicIdentity } = createIdentity("alice", randomBytes);
  const points = { initialrendezvous: "1".repeat(64), resetrendezvous: "2".repeat(64) };
  const text = formatInvite({ public: publicIdentity, ...points });
  assert.equal(parseInvite(`Hello :-{ here it is {as promised}\n${text}`).public.identity, publicIdentity.identity);
});
