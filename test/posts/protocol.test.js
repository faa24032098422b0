import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import fc from "fast-check";
import { inert } from "#dist/src/common/text.js";
import { embedsIn, formatEmbed, replaceEmbeds, withEmbedLabels } from "#dist/src/protocol/embeds.js";
import { checkStatus, isSignedBy, postId, statusId, timeOf, titleOf } from "#dist/src/protocol/posts.js";

const recorded = JSON.parse(readFileSync(new URL("../fixtures/posts-reference.json", import.meta.url)));
const shareOf = ({ version, attributes }) => ({ version: BigInt(version), attributes });
const SEEDED = { seed: 4, numRuns: 500 };

test("the reference's post and statuses hash and verify", () => {
  const sigKey = Buffer.from(recorded.sigKey, "hex");
  const { attributes } = recorded.post;
  assert.equal(postId(shareOf(recorded.post)), attributes.identifier);
  assert.ok(isSignedBy(sigKey, attributes.identifier, attributes));
  assert.equal(titleOf(attributes), "# Héllo <ウェブ>");
  assert.deepEqual(embedsIn(attributes.main), [{ alt: "a cat", type: "image/png", data: "iVBORw0KGgo=" }]);
  assert.equal(recorded.statuses.length, 2);
  for (const status of recorded.statuses) {
    checkStatus(status.attributes);
    assert.ok(isSignedBy(sigKey, statusId(shareOf(status)), status.attributes));
    assert.ok(!isSignedBy(sigKey, attributes.identifier, status.attributes));
  }
  assert.equal(
    statusId({ version: 1n, attributes: { identifier: "000102030405", comment: "comment ウェブの国際化" } }),
    "e280e0cd9347f3ec8a29e1b9e80c634d92ca9eb6557eac88651edcf183e7a45d",
  );
});

test("a status with anything amiss is refused", () => {
  const { comment: _, ...bare } = recorded.statuses[0].attributes;
  for (const [change, why] of [
    [{ comment: "x", main: "y" }, /unknown status update "main"/],
    [{ comment: "x", version: "2" }, /version/],
    [{ heart: "2" }, /unknown heart value "2"/],
    [{ comment: " \u0085\n" }, /empty comment/],
    [{ comment: "x", heart: "1" }, /a comment or a heart/],
    [{}, /a comment or a heart/],
    [{ comment: "x", parent: "" }, /parent is not a valid id/],
    [{ comment: "x", statusfrom: "ab" }, /statusfrom is not a valid id/],
  ])
    assert.throws(() => checkStatus({ ...bare, ...change }), why);
});

test("titles are one short line, and times never lie ahead", () => {
  assert.equal(titleOf({ title: " \n", main: "\r\n\t One \u00a0\rTwo" }), "One");
  assert.equal(titleOf({ title: "Given", main: "Text" }), "Given");
  assert.equal(titleOf({ main: "😀".repeat(100) }), "😀".repeat(63));
  assert.equal(titleOf({ main: `--embed[type=image/png,data=${"A".repeat(4096)}]--` }), "[image: 3 KiB]");
  assert.deepEqual(
    ["10", "ffffffffff", "-1", undefined].map((timestamp) => timeOf({ timestamp }, 99_000)),
    [16_000, 99_000, 99_000, 99_000],
  );
});

test("embeds are found where the reference's expression finds them", () => {
  const pieces = fc.constantFrom("--embed[", "]--", "]", "-", "\n", "\r", "a=b", ",");
  fc.assert(
    fc.property(fc.array(pieces, { maxLength: 30 }), (parts) => {
      const text = parts.join("");
      assert.equal(
        replaceEmbeds(text, () => "#"),
        text.replace(/--embed\[[^\n]*?\]--/g, "#"),
      );
    }),
    SEEDED,
  );
});

test("any name survives an embed, and its label is one safe line", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary", minLength: 1, maxLength: 300 }), (name) => {
      const embed = { name, alt: `]--,%\n\x1b${name}`, data: "YWJj" };
      const text = formatEmbed({ ...embed, localfilename: "/x" });
      assert.deepEqual(embedsIn(text), [embed]);
      const label = withEmbedLabels(text);
      assert.equal(inert(label), label);
      assert.match(label, /^\[file: [^\n[\]]{3,140}\]$/u);
    }),
    SEEDED,
  );
});

test("labels name the kind, the size and what to fetch", () => {
  const id = "ab".repeat(32);
  assert.equal(
    withEmbedLabels(`a --embed[type=audio/ogg,junk,data=YQ==]-- --embed[download=${id},filename=x,size=2048,cost=5]--`),
    `a [audio: 1 B] [shared file 2: x, 2 KiB, 5 atoms, ${id}]`,
  );
});

// Quadratic work on these would take hours.
test("a megabyte of unclosed embeds is left as it is", () => {
  for (const text of ["--embed[".repeat(200_000), `${"--embed[\n".repeat(200_000)}]--`])
    assert.equal(withEmbedLabels(text), text);
});
