import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { fillForm, formsIn, withFormLabels, withSection } from "#dist/src/protocol/forms.js";
import { packBundle, parseLink, pathKey, unpackBundle } from "#dist/src/protocol/pages.js";

const PAGE = `Before
--section id=total --
old
--/section--
--form--\r
type="action" value="/order"
type="hidden" name="sku" value="7"
type="intinput" label="How many" name="qty" value="1"
type="txtinput" name="zip" regexp="^\\d*$" regexpstr="digits only"
type="submit" label="Buy"
--/form--
After`;

test("links and paths", () => {
  const id = "ab".repeat(32);
  assert.deepEqual(parseLink(`br://${id.toUpperCase()}/a//b`), { host: id, path: ["a", "b"] });
  assert.deepEqual(parseLink("br:///a"), { host: undefined, path: ["a"] });
  assert.deepEqual(parseLink("/").path, ["index.md"]);
  assert.throws(() => parseLink("br://bob/a"), { code: "usage" });
  assert.equal(pathKey(['é "x"\\', "a/b\t\x7f\u00a0\u{e0001}"]), String.raw`é \"x\"\\/a\x2fb\t\x7f\u00a0\U000e0001`);
});

test("the reference's bundle unpacks, and so do ours, within bounds", () => {
  const { bundle } = JSON.parse(readFileSync(new URL("../fixtures/posts-reference.json", import.meta.url)));
  const pages = unpackBundle(Buffer.from(bundle, "base64"));
  assert.equal(String(pages.get(pathKey(["d", "é 2"])).data), "second");
  assert.deepEqual(unpackBundle(packBundle(pages)), pages);
  const page = { status: 200, data: Buffer.from("hi") };
  assert.deepEqual(unpackBundle(packBundle(new Map([["a", { ...page, meta: { key: "value" } }]]))).get("a"), page);
  const many = new Map(Array.from({ length: 10_001 }, (_, i) => [String(i), pages.get("b")]));
  assert.throws(() => unpackBundle(packBundle(many)), /more than 10000 pages/);
});

test("forms are read, shown, filled in and checked", () => {
  const [form] = formsIn(PAGE);
  assert.equal(form.action, "/order");
  assert.equal(withFormLabels(PAGE), "Before\nold\n[form 1: Buy]\n  qty=1  (How many)\n  zip=\nAfter");
  const fill = (given) => fillForm(form, new Map(Object.entries(given)), (regexp, value) => RegExp(regexp).test(value));
  assert.deepEqual(fill({ qty: " 3" }), { sku: "7", qty: 3, zip: "" });
  assert.throws(() => fill({ qty: "1.5" }), /whole number/);
  assert.throws(() => fill({ zip: "x" }), /digits only/);
  assert.throws(() => fill({ qyt: "1" }), /did you mean "qty"/);
  assert.match(
    withSection(PAGE, "total", "$& new\n"),
    /^Before\n--section id=total --\n\$& new\n--\/section--\n--form--/,
  );
  assert.equal(withSection(PAGE, "other", "new"), undefined);
  // Quadratic work on this would take minutes.
  assert.deepEqual(formsIn(`--form--\n${"a".repeat(1e6)}`), [{ action: "", fields: [] }]);
});
