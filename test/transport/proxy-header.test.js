import assert from "node:assert/strict";
import { isIP } from "node:net";
import { test } from "node:test";
import fc from "fast-check";
import { parseProxyHeader } from "#dist/src/transport/proxy-header.js";
import { parseRanges } from "#dist/src/transport/ranges.js";
import { haproxy } from "./fixtures.js";

const hex = (text) => Buffer.from(text, "hex");
const v1 = (text) => Buffer.from(`PROXY ${text}\r\n`);
const v2 = (start, body = "") =>
  hex(`0d0a0d0a000d0a515549540a${start}${(body.length / 2).toString(16).padStart(4, "0")}${body}`);
const IPV4 = "c0000201c000020204d201bb";
const FULL = "ffff:".repeat(7).concat("ffff");

const good = [
  [v1("TCP4 192.0.2.1 192.0.2.2 1234 443"), "192.0.2.1", 1234],
  [v1("TCP6 2001:DB8:0::1 ::1 0 65535"), "2001:db8::1", 0],
  [v1("TCP6 ::ffff:c000:201 ::1 1 1"), "192.0.2.1", 1],
  [v1("UNKNOWN")],
  [v1(`UNKNOWN ${FULL} ${FULL} 65535 65535`)],
  [hex(haproxy.ipv4), "127.0.0.9", 40_000],
  [hex(haproxy.ipv6), "::1", 40_001],
  [hex(haproxy.check)],
  [v2("2111", `${IPV4}020003616263040000ea000100`), "192.0.2.1", 1234],
  [v2("2011", IPV4)],
  [v2("2100")],
  [v2("2131", "2f".repeat(216))],
];

test("a header is incomplete until its last byte, and ends there whatever follows", () => {
  for (const [bytes, address, port] of good) {
    for (let cut = 0; cut < bytes.length; cut++) assert.equal(parseProxyHeader(bytes.subarray(0, cut)), "incomplete");
    const header = { length: bytes.length, ...(address && { source: { address, port } }) };
    assert.deepEqual(parseProxyHeader(bytes), header);
    assert.deepEqual(parseProxyHeader(Buffer.concat([bytes, Buffer.from("\x16\r\nPROXY ")])), header);
  }
});

test("other protocols are told apart at their first differing byte", () => {
  for (const start of ["\x16", "G", "PO", "proxy ", "\r\n\r\n\0\r\nQUIT!"])
    assert.equal(parseProxyHeader(Buffer.from(start)), "absent");
});

test("a bad header is refused, with its fault named", () => {
  for (const [bytes, message] of [
    [v1(`UNKNOWN ${FULL} ${FULL} 65535 655350`), /longer than 107/],
    [Buffer.from("PROXY ".padEnd(107)), /longer than 107/],
    [Buffer.from("PROXY UNKNOWN\n"), /CR LF/],
    [v1("UDP4 1.1.1.1 1.1.1.1 1 1"), /unknown protocol/],
    ...[
      "::1 ::1 1 1",
      "1.1.1.01 1.1.1.1 1 1",
      "1.1.1.1 1.1.1.1 01 1",
      "1.1.1.1 1.1.1.1 1 65536",
      "1.1.1.1 1.1.1.1 1 1 ",
    ].map((fields) => [v1(`TCP4 ${fields}`), /two addresses/]),
    [v1("TCP6 fe80::1%eth0 ::1 1 1"), /two addresses/],
    [v2("1111", IPV4), /version or command/],
    [v2("2211", IPV4), /version or command/],
    [v2("2141", IPV4), /unknown protocol/],
    [v2("2113", IPV4), /unknown protocol/],
    [v2("2121", IPV4), /too short/],
    [v2("2111", `${IPV4}0400`), /inside a TLV/],
    [v2("2111", `${IPV4}04000200`), /inside a TLV/],
    [v2("2111", `${IPV4}03000100`), /malformed checksum/],
    [hex(haproxy.ipv4.replace("7f000009", "7f000008")), /fails its checksum/],
  ]) {
    assert.throws(() => parseProxyHeader(bytes), { code: "protocol", message });
  }
});

test("no damage to a header makes the parser throw anything else, or yield a non-address", () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from("0f:. ")))), {
    maxLength: 4,
  });
  const check = ([original], changes) => {
    const bytes = Buffer.from(original);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    let header;
    try {
      header = parseProxyHeader(bytes);
    } catch (error) {
      return error.code === "protocol";
    }
    return typeof header === "string" || (header.length <= bytes.length && isIP(header.source?.address ?? "::") > 0);
  };
  fc.assert(fc.property(fc.constantFrom(...good), edits, check), { seed: 1, numRuns: 5000 });
});

test("ranges hold addresses of both families, and a bad one is named", () => {
  const trusted = parseRanges(" 10.0.0.0/8, 192.0.2.7 ,fd00::/8,");
  const addresses = ["10.9.9.9", "192.0.2.7", "fd12::1", "11.0.0.0", "192.0.2.8", "fe00::1"];
  assert.deepEqual(addresses.filter(trusted), addresses.slice(0, 3));
  for (const bad of ["10.0.0.0/33", "10.0.0/8", "balancer", "10.0.0.0/"])
    assert.throws(() => parseRanges(bad), { code: "usage", message: new RegExp(bad) });
});
