import assert from "node:assert/strict";
import { test } from "node:test";
import {
  defaultProperties,
  fromWelcome,
  parseProperty,
  pushCost,
  toWelcome,
} from "#dist/src/protocol/session/properties.js";

const LEAST = { tagdepth: "10", servertime: "5", payscheme: "free", pushpaymentlifetime: "900" };

function read(values, ...more) {
  const entries = Object.entries({ ...LEAST, ...values }).filter(([, value]) => value !== undefined);
  return fromWelcome({ Version: 10, Properties: [...entries.map(([Key, Value]) => ({ Key, Value })), ...more] });
}

test("properties survive the welcome, in which no extension is required or sent while off", () => {
  const properties = { ...defaultProperties, payscheme: "dcrln", subpayrate: 7n, waypost: true, waypostnotice: "hi" };
  const welcome = toWelcome(properties);
  assert.deepEqual(fromWelcome(welcome), properties);
  assert.deepEqual(
    welcome.Properties.filter(({ Key }) => Key.startsWith("waypost")),
    [
      { Key: "waypost", Value: "1", Required: false },
      { Key: "waypostnotice", Value: "hi", Required: false },
    ],
  );
});

test("a welcome may leave keys out, repeat them, and add optional ones", () => {
  const got = read({ expirationdays: "7", pinglimit: "-1", new: "x" }, { Key: "expirationdays", Value: "30" });
  assert.deepEqual([got.expirationdays, got.pinglimit, got.pushpayrate, got.waypost], [30, 300, 0n, false]);
});

test("a relay is refused for its version, an unknown requirement, a missing key or a price past the bound", () => {
  for (const [attempt, message] of [
    [() => fromWelcome({ Version: 11, Properties: [] }), /protocol 11/],
    [() => read({}, { Key: "new\x1b", Value: "", Required: true }), /requires "new\\u001b"/],
    [() => read({ tagdepth: undefined }), /no tagdepth/],
    [() => read({ tagdepth: "33" }), /tagdepth must be a whole number from 2 to 32/],
    [() => read({ payscheme: "dcrln", pushpayrate: "100000" }), /pushpayrate must be/],
  ]) {
    assert.throws(attempt, { code: "protocol", message });
  }
  assert.equal(read({ pushpayrate: "100000" }).payscheme, "free");
  assert.throws(() => parseProperty("expirationdays", "1e3"), { code: "usage" });
});

test("a push costs by its bytes, rounded down, and no less than the minimum", () => {
  const properties = { ...defaultProperties, pushpayratebytes: 3 };
  assert.deepEqual([pushCost(properties, 29), pushCost(properties, 100)], [1000n, 3333n]);
});
