// Every code block of these pages is either a file in docs/examples, or is run as it stands.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import WebSocket from "ws";
import { socketPath } from "#dist/src/api/rpc/socket-path.js";
import { pair, socketCaller } from "../api/callers.js";
import { eventually, freePort, tempDir } from "../support/basics.js";
import { meet, testClient } from "../support/clients.js";
import { socksProxy } from "../support/socks.js";
import { needs, outputOf, start, userEnvironment } from "./shell.js";

const docs = join(import.meta.dirname, "../../docs");
const example = (name) => join(docs, "examples", name);

/** `file` is the example that the line before a block links to. */
function blocksOf(page) {
  const pattern = /(?:\(examples\/([^)]+)\):\n\n)?^```(\w*)\n(.*?)^```$/gms;
  const blocks = [...readFileSync(join(docs, page), "utf8").matchAll(pattern)];
  return blocks.map(([, file, language, code]) => ({ file, language, code }));
}
const codeIn = (page, wanted) => blocksOf(page).flatMap(({ language, code }) => (language === wanted ? [code] : []));

/** Alice and Bob, and a folder with the examples in which Alice runs things. */
async function desk(t, settings) {
  const users = await pair(t, settings);
  const options = { env: userEnvironment(users.alice.profile), cwd: tempDir() };
  for (const name of readdirSync(example(""))) symlinkSync(example(name), join(options.cwd, name));
  const ask = async (text) => {
    await users.bob.send({ to: "alice", text });
    return (await users.bob.next("pm")).text;
  };
  return { ...users, options, ask };
}

/** Leaves Alice a message that cannot be answered. */
async function writeAndBlock(t, relay, alice) {
  const carol = await testClient(t, relay, "carol");
  await meet(alice, carol);
  await carol.send({ to: "alice", text: "goodbye" });
  await carol.contact.block({ who: "alice" });
  await alice.settle();
}

test("the pages show the example files as they are, and nothing that is not run here", () => {
  const runInline = { "library.md": [], "bots.md": ["sh", "json"], "everyday.md": ["sh"] };
  for (const [page, languages] of Object.entries(runInline)) {
    for (const { file, language, code } of blocksOf(page)) {
      if (file) assert.equal(code, readFileSync(example(file), "utf8"), file);
      else assert.ok(languages.includes(language), `${page} has a block that no test runs: ${code}`);
    }
  }
  assert.ok(readFileSync(example("echo-bot.js"), "utf8").split("\n").length < 15);
});

test("two-users.js", async (t) => {
  const output = await outputOf(t, [process.execPath, example("two-users.js")], { cwd: tempDir() });
  assert.equal(output, "bob says Hello (relayed)\nnot-found\n");
});

test("echo-bot.js and page-bot.js share a profile", async (t) => {
  const { alice, bob, options, ask } = await desk(t);
  await alice.stop();
  for (const name of ["echo-bot.js", "page-bot.js"]) start(t, ["node", name], options);
  assert.equal(await ask("ping"), "ping");
  // Until the second bot is there, Alice has no pages.
  const page = await eventually(() => bob.page.get({ who: "alice", path: "hello.md" }).catch(() => {}));
  assert.equal(page.text, "# Hello, bob");
});

test("browser.js, on Node", async (t) => {
  const { relay, alice } = await desk(t, { ws: "127.0.0.1:0" });
  globalThis.WebSocket ??= WebSocket;
  const talk = await (await import(example("browser.js"))).join(relay.ws, (await alice.invite()).text);
  t.after(talk.close);
  await talk.send("from a page");
  assert.equal((await alice.next("pm")).text, "from a page");
  await alice.send({ to: "web", text: "to a page" });
  assert.equal(await talk.receive(), "to a page");
});

test("the JSON-RPC exchange", async (t) => {
  const { write, next } = await socketCaller(t, (await desk(t)).alice.profile);
  const lines = codeIn("bots.md", "json").flatMap((code) => code.trim().split("\n"));
  assert.ok(lines.length);
  for (let i = 0; i < lines.length; i += 2) {
    write(lines[i]);
    assert.deepEqual(await next(), JSON.parse(lines[i + 1]));
  }
});

test("socket-bot.py", needs("python3"), async (t) => {
  const { relay, alice, options, ask } = await desk(t);
  await writeAndBlock(t, relay, alice);
  start(t, ["python3", "socket-bot.py", await socketPath(alice.profile)], options);
  assert.deepEqual([await ask("quiet"), await ask("grüß")], ["QUIET", "GRÜSS"]);
});

test("the command lines of bots.md, with exec-bot.py and web-socket-alert.js", needs("python3"), async (t) => {
  const { relay, alice, bob, options, ask } = await desk(t);
  await writeAndBlock(t, relay, alice);
  const port = await freePort();
  for (const code of codeIn("bots.md", "sh")) {
    const command = ["bash", "-ec", code.replaceAll("7450", port)];
    if (code.endsWith("&\n")) {
      const daemon = start(t, command, options);
      await eventually(() => daemon.output.includes('"ready"'));
    } else assert.match(await outputOf(t, command, options), /^relayed\nalerts +\(send;.*\nRevoked/);
  }
  assert.equal((await bob.next("pm")).text, "The disk is full");
  assert.equal(await ask("grüß"), "4 characters");
});

test("the command lines of everyday.md", needs("bash"), async (t) => {
  const { alice, bob, options } = await desk(t);
  await bob.send({ to: "alice", text: "Lunch on Friday? See you at noon" });
  await alice.next("pm");
  await alice.stop();
  const proxy = await socksProxy(t);
  const script = codeIn("everyday.md", "sh").join("").replaceAll("127.0.0.1:9050", proxy.at);
  const output = await outputOf(t, ["bash", "-ec", script], options);
  assert.equal(output.match(/<bob> Lunch/g).length, 2);
  assert.equal(proxy.asked.length, 1);
});
