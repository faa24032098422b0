import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import * as json from "#dist/src/protocol/json/codec.js";

const read = (codec, text) => json.decode(codec, Buffer.from(text));
const write = (codec, value) => Buffer.from(json.encode(codec, value)).toString();
const sample = json.struct({
  Name: json.string,
  token: json.u64,
  count: json.u32,
  ids: json.list(json.id),
  data: json.base64,
  note: json.optional(json.string),
});

test("keys match in any case, unknown ones are skipped, and null or absence gives zero", () => {
  const value = read(sample, '{"NAME":"\\u003cé","x":[{"y":"]}\\""},1e3],"ids":null,"Count":7,"note":null} trailing');
  assert.deepEqual(value, { Name: "<é", token: 0n, count: 7, ids: [], data: new Uint8Array() });
});

test("64-bit numbers keep every digit", () => {
  const value = read(sample, '{"token":18446744073709551615}');
  assert.equal(value.token, 2n ** 64n - 1n);
  assert.match(write(sample, value), /"token":18446744073709551615,/);
});

test("what Go refuses is refused", () => {
  const bad = [
    '{"count":1.0}',
    '{"count":1e2}',
    '{"count":-1}',
    '{"count":4294967296}',
    '{"count":"1"}',
    '{"token":18446744073709551616}',
  ];
  bad.push(
    '{"ids":["abcd"]}',
    '{"data":"abc"}',
    '{"data":"a b="}',
    '{"Name":7}',
    '{"Name":"a',
    '{"a":1,}',
    '{"a":nul}',
    "[]",
    "",
  );
  for (const text of bad) assert.throws(() => read(sample, text), { code: "malformed" }, text);
});

test("nesting and list length are capped", () => {
  const nested = (depth) => `{"x":${"[".repeat(depth)}${"]".repeat(depth)}}`;
  assert.equal(read(sample, nested(63)).count, 0);
  assert.throws(() => read(sample, nested(100_000)), /deeper than 64/);
  assert.throws(() => read(json.list(json.u8), `[${"0,".repeat(json.MAX_ENTRIES)}0]`), /more than 250000/);
});

test("a map's keys cannot reach the prototype", () => {
  const value = read(json.map(json.string), '{"__proto__":"a"}');
  assert.deepEqual(Object.entries(value), [["__proto__", "a"]]);
  assert.equal(value.constructor, undefined);
});

test("agrees with JSON.parse, and reads back what it writes", () => {
  const values = fc.record({
    Name: fc.string({ unit: "binary" }),
    token: fc.bigInt(0n, 2n ** 64n - 1n),
    count: fc.nat(),
    ids: fc.constant(["ab".repeat(32)]),
    data: fc.uint8Array({ maxLength: 9000, size: "max" }).map((bytes) => Buffer.from(bytes)),
  });
  const roundTrip = (value) => {
    const back = json.decode(sample, json.encode(sample, value));
    assert.deepEqual({ ...back, data: Buffer.from(back.data) }, { ...value });
    assert.equal(JSON.parse(write(sample, value)).Name, value.Name);
  };
  fc.assert(fc.property(values, roundTrip), { seed: 1, numRuns: 50 });
  const agrees = (text) => assert.deepEqual(read(json.anyJson, text), JSON.parse(text));
  fc.assert(fc.property(fc.json({ maxDepth: 6 }), agrees), { seed: 1 });
});
