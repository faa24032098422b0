import assert from "node:assert/strict";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { operations } from "#dist/src/api/table.js";
import { eventually, tempDir } from "../support/basics.js";
import { quiet } from "../support/clients.js";
import { pair, request, startDaemon, webCaller } from "./callers.js";

/** Every way to call an operation: with what it requires, and then with each other parameter in turn. */
function callsOf(name, samples) {
  const entries = Object.entries(operations[name].params).map(([key, { kind, many, required }]) => {
    const value = (key !== "path" && samples[key]) || samples[kind];
    return { required, entry: [key, many ? [value] : value] };
  });
  const base = Object.fromEntries(entries.filter(({ required }) => required).map(({ entry }) => entry));
  const variants = entries.filter(({ required }) => !required).map(({ entry: [key, value] }) => ({ [key]: value }));
  return [{}, ...variants].map((more) => ({ ...base, ...more, timeout: 0.05 }));
}

test("bots over WebSocket", async (t) => {
  const { alice, bob, cli } = await pair(t);
  await alice.group.new({ name: "team" });
  await alice.post.subscribe({ who: "bob" });
  await quiet(alice, bob);
  const post = await bob.post.new({ text: "A SECRET post" });
  await bob.send({ to: "alice", text: "a SECRET" });
  await quiet(alice, bob);
  const file = join(tempDir(), "SECRET.txt");
  writeFileSync(file, "text");
  const samples = {
    ...{ word: "x", text: "x", document: "x", contact: "bob", group: "team", path: file, count: 1, atoms: "1" },
    ...{ flag: true, json: {}, post: post.id, types: "pm", query: "secret", cursor: "recv", seq: 1000, by: "kind" },
  };

  // The daemon is not the owner here, so every check is seen to hold across the socket.
  const daemon = await startDaemon(t, cli, ["--ws", "0"]);
  const url = daemon.ready.ws;
  const tokens = {};
  for (const allow of ["read", "send", "read,send", "manage"])
    tokens[allow] = (await alice.token.new({ name: allow.replace(",", "-"), allow: [allow] })).token;
  const as = (allow) => webCaller(t, url, tokens[allow]);
  const tryAll = async (allow) => {
    const { call } = await as(allow);
    const calls = Object.keys(operations).flatMap((name) => callsOf(name, samples).map((params) => ({ name, params })));
    return Promise.all(calls.map(async (one) => ({ ...one, ...(await call(one.name, one.params)) })));
  };
  const admitted = (answers) =>
    [...new Set(answers.filter(({ error }) => !/needs a token/.test(error?.message)).map(({ name }) => name))].sort();

  await t.test("only a token in the header admits, and never from another origin", async () => {
    assert.match(url, /^ws:\/\/127\.0\.0\.1:\d+$/);
    await assert.rejects(webCaller(t, url), /401/);
    await assert.rejects(webCaller(t, url, "wpt_wrong"), /401/);
    await assert.rejects(webCaller(t, `${url}/?token=${tokens.read}`), /401/);
    for (const origin of ["https://example.org", "null", "http://127.0.0.1:1", "http://localhost"])
      await assert.rejects(webCaller(t, url, tokens.read, { origin }), /403/);
    await assert.rejects(webCaller(t, url, tokens.read, { origin: "null", protocolVersion: 8 }), /403/);
    const own = await webCaller(t, url, tokens.read, { origin: url.replace("ws", "http") });
    assert.equal((await own.call("whoami")).result.nick, "alice");
    assert.equal((await fetch(url.replace("ws", "http"))).status, 426);
  });

  const rights = {};
  await t.test("a read-only token changes nothing but cursors of its own", async () => {
    const { db } = alice.core;
    const tables = db.all("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'search%'");
    const dump = () =>
      tables
        .flatMap(({ name }) => db.all(`SELECT '${name}' AS source, * FROM "${name}"`))
        .filter(({ key, source, name }) => key !== "search indexed" && !(source === "cursors" && /^token:/.test(name)));
    const before = dump();
    const answers = await tryAll("read");
    assert.deepEqual(dump(), before);
    assert.match(JSON.stringify(answers.find(({ name }) => name === "history").result), /a SECRET/);
    rights.read = admitted(answers);
  });

  await t.test("a send-only token learns nothing that was said, and reaches no file", async () => {
    const answers = await tryAll("send");
    assert.doesNotMatch(JSON.stringify(answers.map(({ result, error }) => [result, error])), /SECRET/);
    for (const { params, error } of answers)
      if (JSON.stringify(params).includes(file)) assert.match(error.message, /manage/);
    assert.equal((await bob.next("pm")).text, "x");
    rights.send = admitted(answers);
  });

  await t.test("the manual lists what each token may call", async () => {
    const both = admitted(await tryAll("read,send"));
    rights["read,send"] = both.filter((name) => !rights.read.includes(name) && !rights.send.includes(name));
    const rows = readFileSync(new URL("../../docs/bots.md", import.meta.url), "utf8").split("\n");
    for (const [allow, names] of Object.entries(rights)) {
      const cell = rows.find((row) => row.startsWith(`| \`${allow}\``)).split("|")[2];
      assert.deepEqual([...cell.matchAll(/`(.+?)`/g)].map(([, name]) => name).sort(), names);
    }
  });

  await t.test("a token cannot borrow another's rights, or make cursors without end", async () => {
    const { call } = await as("read");
    assert.equal((await call("token.list", { "rpc.token": tokens.manage })).error.data.code, "forbidden");
    const acks = await Promise.all(
      Array.from({ length: 40 }, (_, i) => call("event.ack", { cursor: `c${i}`, seq: 1 })),
    );
    assert.equal(acks.filter(({ error }) => error?.data.code === "limit").length, 9);
    assert.equal((await call("event.ack", { cursor: "c0", seq: 1, types: ["made up"] })).error.data.code, "usage");
    assert.equal((await (await as("manage")).call("token.list")).result.length, 4);
  });

  await t.test("events replay until acknowledged, across connections and owners", async () => {
    const query = { cursor: "bot", types: ["pm"], wait: true };
    const first = await as("read,send");
    const [event] = (await first.call("event.next", query)).result;
    first.ws.terminate();
    const second = await as("read,send");
    assert.deepEqual((await second.call("event.next", query)).result, [event]);
    await second.call("event.ack", { cursor: "bot", seq: event.seq });
    const waiting = second.call("event.next", query);
    await alice.stop();
    await bob.send({ to: "alice", text: "later" });
    assert.equal((await waiting).result[0].text, "later");
  });

  await t.test("revoking stops a bot that is waiting", async () => {
    const bot = await as("read");
    const after = (await bot.call("event.latest")).result.seq;
    bot.write(request(1, "event.next", { after, types: ["pm"], wait: true }));
    await bot.call("whoami");
    await cli.json(["token", "revoke", "read"]);
    await bob.send({ to: "alice", text: "not for the bot" });
    assert.equal((await bot.next()).error.data.code, "forbidden");
    await assert.rejects(as("read"), /401/);
  });

  await t.test("no token is stored or logged, and the daemon stops with bots connected", async () => {
    const bot = await as("manage");
    bot.write(request(1, "event.next", { after: 1e6, wait: true }));
    const { status, stdout, stderr } = await daemon.kill("SIGTERM");
    assert.equal(status, 0);
    await eventually(() => bot.ws.readyState === bot.ws.CLOSED);
    const files = readdirSync(alice.profile).map((name) => join(alice.profile, name));
    const kept = files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path, "latin1"));
    for (const token of Object.values(tokens)) assert.ok(![stdout, stderr, ...kept].join().includes(token.slice(4)));
  });
});
