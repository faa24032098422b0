import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { constants, deflateRawSync, deflateSync, gzipSync, inflateSync } from "node:zlib";
import { primitives as native } from "#dist/src/crypto/native.js";
import { primitives as portable } from "#dist/src/crypto/portable.js";
import { seededRandom } from "../support/basics.js";

const MIB = 1024 * 1024;
const LARGEST_COMPRESSED_RM = 1_415_193;
const random = seededRandom("compression");
const WORDS = "the relay learns nothing about who talks to whom and a message is never lost".split(" ");
const prose = (length) =>
  Buffer.from(Array.from(random(length), (n) => WORDS[n % WORDS.length]).join(" ")).subarray(0, length);
const chunkMessage = (data) =>
  Buffer.from(`{"signature":"${random(64).toString("hex")}"}\n{"index":7,"chunk":"${data.toString("base64")}"}`);
const same = (a, b) => assert.equal(Buffer.compare(a, b), 0);

for (const [name, { deflate, inflate }] of Object.entries({ native, portable })) {
  /** The compressed size, once zlib itself and `inflate` have both read the stream back. */
  function sizeOf(data) {
    const stream = deflate(data);
    same(inflateSync(stream), data);
    same(inflate(stream, data.length), data);
    return stream.length;
  }

  describe(name, () => {
    test("writes and reads zlib at every size where the method changes", () => {
      for (const length of [0, 1, 255, 256, 768, 769, 65_535, 65_536])
        for (const data of [random(length), prose(length), Buffer.alloc(length, 255)]) {
          assert.ok(sizeOf(data) <= length + 64);
          for (const level of [0, 1, 9]) same(inflate(deflateSync(data, { level }), length), data);
        }
    });

    test("compresses what will shrink", () => {
      for (const data of [prose(1000), prose(200_000), chunkMessage(prose(200_000)), chunkMessage(Buffer.alloc(MIB))])
        assert.ok(sizeOf(data) < data.length / 2);
    });

    test("a chunk of random bytes fits the relay's limit, as does a longer one that only fits compressed", () => {
      for (const length of [MIB, 1_060_370, 1_060_400, 1_400_000])
        assert.ok(sizeOf(chunkMessage(random(length))) < LARGEST_COMPRESSED_RM);
    });

    test("refuses one byte over the limit", () => {
      for (const length of [1, 100, 5000, 200_000])
        assert.throws(() => inflate(deflate(prose(length)), length - 1), { code: "too-large" });
    });

    test("stops a bomb at the limit, without reading on to its damaged end", () => {
      const megabyte = deflateRawSync(Buffer.alloc(MIB), { finishFlush: constants.Z_FULL_FLUSH });
      const bomb = (size) => Buffer.concat([Buffer.of(0x78, 0x9c), ...Array(size).fill(megabyte), Buffer.of(0xff)]);
      assert.throws(() => inflate(bomb(1), 2 * MIB), { code: "malformed" });
      assert.throws(() => inflate(bomb(3), 2 * MIB), { code: "too-large" });
      assert.throws(() => inflate(bomb(1000), 2 * MIB), { code: "too-large" });
    });

    test("refuses a stream cut short anywhere, and judges a changed one as zlib does", () => {
      const data = prose(120);
      for (const stream of [deflate(data), deflateSync(data)])
        for (let i = 0; i < stream.length; i++) {
          assert.throws(() => inflate(stream.subarray(0, i), MIB), { code: "malformed" });
          const changed = Buffer.from(stream);
          changed[i] ^= 1;
          assert.throws(() => inflateSync(changed));
          assert.throws(() => inflate(changed, MIB), { code: "malformed" });
        }
    });

    test("refuses other containers, and ignores what follows the stream", () => {
      const data = prose(120);
      for (const other of [gzipSync(data), deflateRawSync(data), deflateSync(data, { dictionary: data })])
        assert.throws(() => inflate(other, MIB), { code: "malformed" });
      for (const stream of [deflate(data), deflateSync(data)])
        same(inflate(Buffer.concat([stream, stream]), MIB), data);
    });
  });
}
