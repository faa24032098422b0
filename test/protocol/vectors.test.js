// Bytes that the reference's client wrote.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { formatInviteKey, inviteKeyPoint, parseInvite, parseInviteKey } from "#dist/src/protocol/invite.js";
import { encode } from "#dist/src/protocol/json/codec.js";
import { messages } from "#dist/src/protocol/messages.js";
import { decodeMessage, unpackMessage, verifyMessage } from "#dist/src/protocol/routed.js";
import { unseal } from "#dist/src/protocol/seal.js";
import { needsVectors, vectors } from "../support/basics.js";

/** Go writes an empty list or map as null, and we need not. */
const parsed = (bytes) =>
  JSON.parse(Buffer.from(bytes).toString(), (_, value) =>
    value && typeof value === "object" && !Object.keys(value).length ? null : value,
  );

test("every recorded routed message verifies, decodes, and encodes to the same JSON", needsVectors, () => {
  const lines = readFileSync(join(vectors, "routed-messages.jsonl"), "utf8").trim().split("\n");
  const commands = new Set();
  for (const { command, sigKey, rm } of lines.map((line) => JSON.parse(line))) {
    const unpacked = unpackMessage(Buffer.from(rm, "base64"), 1_887_437);
    verifyMessage(unpacked, Buffer.from(sigKey, "hex"));
    const message = decodeMessage(unpacked);
    assert.equal(message.command, command);
    assert.deepEqual(parsed(encode(messages[command], message.payload)), parsed(unpacked.payload), command);
    commands.add(command);
  }
  assert.equal(commands.size, 42);
});

test("the recorded invite is read", needsVectors, () => {
  assert.equal(parseInvite(readFileSync(join(vectors, "invite.json"))).public.nick, "ada");
});

test("the recorded invite key names its RV and opens its blob", needsVectors, () => {
  const recorded = JSON.parse(readFileSync(join(vectors, "prepaid-invite.json"), "utf8"));
  const key = parseInviteKey(` ${recorded.key.toUpperCase()}\r\n`);
  assert.equal(formatInviteKey(key), recorded.key);
  assert.equal(inviteKeyPoint(key), recorded.rv);
  assert.equal(Buffer.from(unseal(Buffer.from(recorded.blob, "base64"), key)).toString(), recorded.file);
});
