import assert from "node:assert/strict";
import { linkSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { Handle } from "#dist/src/api/handle.js";
import { libraryFor } from "#dist/src/api/library.js";
import { HOUR, MINUTE, systemClock } from "#dist/src/common/clock.js";
import { exhaust, lastWarning, PATIENT, PNG, plainContact, tick } from "../posts/support.js";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { quiet, skippingClock, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

function folderOf(files) {
  const folder = tempDir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

async function setUp(t, options) {
  const relay = await testRelay(t);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"], options);
  const get = (path, more, wait = PATIENT) => bob.page.get({ who: "alice", path, ...more }, wait);
  return { relay, alice, bob, get };
}

const form = (...lines) => ["--form--", ...lines, "--/form--"].join("\n");

test("a folder is served, also to someone who asked while its host was offline", async (t) => {
  const { alice, bob, get } = await setUp(t);
  await assert.rejects(get(), /404.*No pages are served/);
  const folder = folderOf({
    "index.md": Buffer.from("\ufeff# Café\r\n\x1b[2J --embed[alt=Logo,localfilename=art/logo.png]--\r\n", "utf16le"),
    "art/index.md": "Art",
    "art/logo.png": PNG,
    "my cafe\u0301.md": "Menu",
    "gap.md": "--embed[localfilename=gone.png]--",
    "big.md": "x".repeat(2 ** 20 + 1),
    "latin.md": Buffer.from([0xe9, 0x20]),
  });
  await alice.page.serve({ folder });
  const shown = await cliUser(bob.profile).run(["page", "get", "alice"]);
  assert.equal(shown.stdout, '# Café\n\\u001b[2J [image: logo.png, "Logo", 16 B]\n');
  const [saved] = await bob.embed.save({ to: tempDir(), page: "alice" });
  assert.deepEqual(readFileSync(saved.file), PNG);
  assert.equal((await bob.page.get({ who: `br://${alice.id}/art/` }, PATIENT)).text, "Art");
  const out = join(tempDir(), "logo.png");
  assert.equal((await get("art/logo.png", { output: out })).base64, PNG.toString("base64"));
  assert.deepEqual(readFileSync(out), PNG);
  await assert.rejects(get("missing.md"), { code: "not-found" });
  for (const path of ["my caf\u00e9.md", "my%20caf%C3%A9.md"]) assert.equal((await get(path)).text, "Menu");
  await get("gap.md");
  assert.match(lastWarning(alice), /gap.md embeds "gone.png", which is missing/);
  await assert.rejects(get("art", { output: join(folder, "no", "art") }), /there is no folder/);
  renameSync(folder, `${folder}-moved`);
  await assert.rejects(get(), { code: "not-found" }).finally(() => renameSync(`${folder}-moved`, folder));
  assert.match(lastWarning(alice), /is gone.*page serve/);
  for (const [path, why] of [
    ["big.md", /the limit for a page/],
    ["latin.md", /save it as UTF-8/],
  ]) {
    await assert.rejects(get(path), ({ message }) => /answered 500/.test(message) && !message.includes(folder));
    assert.match(lastWarning(alice), why);
  }

  await alice.stop();
  await assert.rejects(get("art", {}, { timeout: 0.05 }), { code: "timeout" });
  await bob.restart();
  await alice.start();
  assert.equal((await bob.next("page")).text, "Art");
  await alice.page.serve({ stop: true });
  await assert.rejects(get("art", { output: out }), { code: "exists" });
  assert.equal((await get("art")).text, "Art");
  await assert.rejects(get("art"), { code: "not-found" });
});

test("nothing outside the folder is read, by any path or link", { skip: process.platform === "win32" }, async (t) => {
  const { relay, alice } = await setUp(t);
  const top = folderOf({ "out.md": "SECRET", "hard.md": "SECRET", "site2/a.md": "SECRET", "site/.git/x": "SECRET" });
  const [site, outside] = [join(top, "site"), join(top, "out.md")];
  const embeds = ["../out.md", outside, "file", ".git/x"].map((name) => `--embed[localfilename=${name}]--`);
  writeFileSync(join(site, "index.md"), embeds.join(" "));
  mkdirSync(join(site, "sub"));
  const links = { file: outside, up: top, near: "../site2", hidden: ".git/x", loop: "loop", "sub/index.md": outside };
  for (const [name, target] of Object.entries({ ...links, "inside.md": "index.md" }))
    symlinkSync(target, join(site, name));
  linkSync(join(top, "hard.md"), join(site, "hard.md"));
  await alice.page.serve({ folder: site });

  const peer = await plainContact(t, relay, alice, "peer");
  const request = { meta: {}, tag: "1f", data: null, index: 0, count: 0 };
  const fetch = async (path, more) => (await peer.ask("fetchresource", { ...request, path, ...more }))[0]?.payload;
  for (const path of [
    ["..", "out.md"],
    ["../out.md"],
    ["sub", "..", "..", "site2", "a.md"],
    ["..\\out.md"],
    [outside],
    ["%2e%2e", "out.md"],
    ["index.md\0"],
    [".git", "x"],
    ["up", "out.md"],
    ["near", "a.md"],
    ...["file", "hidden", "loop", "sub", "x".repeat(300)].map((name) => [name]),
  ])
    assert.equal((await fetch(path)).status, 404, path.join("/"));
  assert.equal((await fetch(["hard.md"])).status, 500);
  for (const path of [[], ["", "sub", "..", "index.md"], ["inside.md"]])
    assert.equal(String((await fetch(path)).data), "--embed[]-- ".repeat(4).trim());

  for (const folder of [alice.profile, dirname(alice.profile)])
    await assert.rejects(alice.page.serve({ folder }), /holds your keys/);
  await assert.rejects(alice.page.serve({ folder: outside }), /not a folder/);

  for (const more of [{ count: 2 }, { data: "x".repeat(300_000) }, { path: ["x".repeat(5000)] }])
    assert.equal((await fetch([], more)).status, 400);
  assert.equal(await fetch([], { tag: "zz" }), undefined);
  for (const allowance of ["page-bytes", "page-requests"]) {
    alice.core.db.run("DELETE FROM limits");
    exhaust(alice, peer, allowance);
    assert.equal((await fetch([])).status, 429);
  }
  exhaust(alice, peer, "page-refusals");
  assert.equal(await fetch([]), undefined);
});

test("a handler answers forms and gives bundles, whichever process owns the profile", async (t) => {
  const clock = skippingClock(systemClock);
  const { alice, bob, get } = await setUp(t, { clock });
  const shop = [
    "--section id=cart --\nempty\n--/section--",
    form('type="action" value="/add"', 'type="asynctarget" value="cart"', 'type="intinput" name="qty" value="1"'),
    form('type="action" value="/sign"', 'type="txtinput" name="name" regexp="^(a+)+$"'),
    form(`type="action" value="br://${bob.id}/elsewhere"`),
  ];
  await alice.page.serve({ folder: folderOf({ "index.md": shop.join("\n") }) });
  await alice.stop();
  const daemon = cliUser(alice.profile).start(["daemon"]);
  t.after(() => daemon.kill());
  await daemon.line(({ event }) => event === "ready");
  const asked = [];
  const bot = libraryFor(await Handle.open(alice.profile));
  t.after(bot.close);
  const serving = bot.servePages(async ({ path, data, nick }) => {
    asked.push(path);
    if (path === "broken") throw new Error("the database password is wrong");
    return {
      add: `${data?.qty} for ${nick}`,
      sign: { status: 400, body: "Too long" },
      logo: PNG,
      huge: "x".repeat(2 ** 20 + 1),
      book: { body: "Contents", bundle: { '/book/"1"': "One" } },
    }[path];
  });

  await eventually(async () => (await bot.page.serve()).handler);

  const submit = (input) => bob.page.submit({ who: "alice", ...input }, PATIENT);
  const page = await submit({ form: 1, field: ["qty=2"] });
  assert.match(page.text, /^--section id=cart --\n2 for bob\n--\/section--\n--form--/);
  assert.deepEqual([page.path, page.forms.length], ["index.md", 3]);
  await assert.rejects(submit({}), /from 1 to 3/);
  await assert.rejects(submit({ form: 2, field: ["name=b"] }), /must match/);
  await assert.rejects(submit({ form: 2, field: [`name=${"a".repeat(60)}b`] }), /400 for sign: Too long/);
  await assert.rejects(submit({ form: 3 }), { code: "forbidden" });
  assert.equal((await get("logo")).size, PNG.length);
  await assert.rejects(get("other"), { code: "not-found" });
  await assert.rejects(get("huge"), /500/);
  await assert.rejects(get("broken"), ({ message }) => /500/.test(message) && !/password/.test(message));
  assert.match((await bot.event.next({ types: ["warning"] })).at(-1).text, /password/);

  await quiet(bob);
  await daemon.kill();
  asked.length = 0;
  assert.equal((await get("book")).text, "Contents");
  assert.equal((await get('book/"1"')).text, "One");
  assert.deepEqual(asked, ["book"]);
  await assert.rejects(get('book/"1"', { fresh: true }), { code: "not-found" });
  clock.skip(2 * HOUR);
  await assert.rejects(get('book/"1"'), { code: "not-found" });
  await bot.close();
  await serving;
});

test("a request awaits a handler that restarts, but not one that is gone", async (t) => {
  const clock = skippingClock(systemClock);
  const { alice, bob, get } = await setUp(t, { clock });
  const first = alice.page.next();
  const fetched = get("slow");
  const [request] = await first;
  await alice.restart();
  assert.deepEqual(await alice.page.next(), [request]);
  await assert.rejects(alice.page.reply({ request: request.request, bundle: ["x"] }), { code: "usage" });
  await alice.page.reply({ request: request.request, text: "At last" });
  assert.equal((await fetched).text, "At last");
  await assert.rejects(alice.page.reply({ request: request.request, text: "Twice" }), { code: "not-found" });

  const abandoned = Array.from({ length: 101 }, () => get("slow").catch(({ message }) => message));
  assert.match(await Promise.race(abandoned), /429/);
  clock.skip(3 * MINUTE);
  tick(alice);
  assert.equal((await Promise.all(abandoned)).filter((message) => /503/.test(message)).length, 100);
  await assert.rejects(get("slow"), { code: "not-found" });
  await quiet(alice, bob);
  assert.deepEqual(bob.all("page"), []);

  const stop = new AbortController();
  const serving = alice.servePages(() => stop.abort() ?? "Last", { signal: stop.signal });
  assert.equal((await get("slow")).text, "Last");
  await serving;
});

test("only the host that was asked can answer, once", async (t) => {
  const { relay, bob } = await setUp(t);
  const [host, other] = [await plainContact(t, relay, bob, "host"), await plainContact(t, relay, bob, "other")];
  const reply = { status: 200, meta: {}, data: Buffer.from("Page"), index: 0, count: 0 };
  for (const [answer, expected] of [
    [{}, /^Page$/],
    [{ meta: { IsBundle: "1" } }, /cannot be read: it is not a zlib stream/],
    [{ count: 2 }, /cannot be read: it comes in chunks/],
  ]) {
    const page = bob.page.get({ who: "host" }, PATIENT).catch(({ message }) => ({ text: message }));
    const { tag } = (await host.receive()).payload;
    await other.ask("fetchresourcereply", { ...reply, tag, data: Buffer.from("Wrong host") });
    await host.send("fetchresourcereply", { ...reply, tag, ...answer });
    await host.ask("fetchresourcereply", { ...reply, tag, data: Buffer.from("Second") });
    assert.match((await page).text, expected);
  }
  assert.deepEqual(bob.all("page"), []);
});
