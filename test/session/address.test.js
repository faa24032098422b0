import assert from "node:assert/strict";
import { test } from "node:test";
import { formatAddress, parseAddress, webSocketUrl } from "#dist/src/protocol/session/address.js";

const fingerprint = "ab".repeat(32);

test("every form of address is read, and written back", () => {
  for (const [text, address] of [
    ["relay.example:443", { scheme: "waypost", host: "relay.example", port: 443 }],
    ["[::1]:1", { scheme: "waypost", host: "::1", port: 1 }],
    [
      `waypost://T-_.9@10.0.0.1:9/${fingerprint}`,
      { scheme: "waypost", host: "10.0.0.1", port: 9, fingerprint, token: "T-_.9" },
    ],
    [`ws://[fd00::2]:80/${fingerprint}`, { scheme: "ws", host: "fd00::2", port: 80, fingerprint }],
    ["wss://t@a.onion:443", { scheme: "wss", host: "a.onion", port: 443, token: "t" }],
  ]) {
    assert.deepEqual(parseAddress(text), address);
    assert.equal(formatAddress(address), text);
  }
});

test("blanks, case, a wrapped line and a missing default port do no harm", () => {
  const pasted = `\ufeff WayPost://Bücher.example:7443/${"AB".repeat(20)}\r\n  ${"ab".repeat(12)}/ \n`;
  assert.equal(formatAddress(parseAddress(pasted)), `waypost://xn--bcher-kva.example:7443/${fingerprint}`);
  assert.equal(formatAddress(parseAddress("seeder://seed.example/")), "seeder://seed.example:443");
});

test("a bad address is explained, and its token never shown", () => {
  for (const [text, message] of [
    ["", /no host/],
    ["relay.example", /no port/],
    ["SECRET@host:0", /port from 1/],
    ["host:65536", /port from 1/],
    ["host:1e3", /port from 1/],
    ["::1:7443", /brackets/],
    ["[::g]:1", /neither a name nor/],
    ["ho\x1bst:1", /neither a name nor/],
    ["https://SECRET@host:1", /starts with "https"/],
    ["constructor://host:1", /starts with/],
    [`waypost://SECRET@host:1/${fingerprint.slice(1)}`, /cut short/],
    ["waypost://SECRET!@host:1", /character in its token/],
    ["a".repeat(3000), /longer than/],
  ]) {
    assert.throws(
      () => parseAddress(text),
      (error) => error.code === "usage" && message.test(error.message) && !/SECRET/i.test(error.message),
      text,
    );
  }
});

test("a WebSocket URL carries neither token nor fingerprint", () => {
  assert.equal(webSocketUrl(parseAddress(`wss://secret@[::1]:9/${fingerprint}`)), "wss://[::1]:9/");
});
