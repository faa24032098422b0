// Installs the package as users do, outside the checkout. It needs git, tar and the npm registry.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { before, test } from "node:test";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { start } from "../everyday/shell.js";
import { eventually, tempDir } from "../support/basics.js";

const SQLITE = "better-sqlite3-multiple-ciphers";
const root = join(import.meta.dirname, "../..");
const source = tempDir();
const prebuilds = tempDir();
const env = { ...process.env, [`npm_config_${SQLITE.replaceAll("-", "_")}_local_prebuilds`]: prebuilds };

async function run(cwd, file, ...args) {
  try {
    return (await promisify(execFile)(file, args, { cwd, env, maxBuffer: 2 ** 26 })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** A repository with the files of this one as they are now, and nothing built. */
async function copySource() {
  const files = await run(root, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0"))
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(source, file));
  const git = (...args) => run(source, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", ...args);
  await git("init", "-q");
  await git("add", ".");
  await git("commit", "-qm", "Everything");
}

/** Lets SQLite's install script find the checkout's binary where it looks before a download, or minutes of compiling. */
async function offerSqlite() {
  const folder = dirname(createRequire(import.meta.url).resolve(`${SQLITE}/package.json`));
  const { version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const name = `${SQLITE}-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  await run(folder, "tar", "czf", join(prebuilds, name), "build/Release/better_sqlite3.node");
}

before(() => Promise.all([copySource(), offerSqlite()]));

const TYPED = `
import { open, type Waypost, WaypostError } from "waypost";
import { createIdentity, randomBytes } from "waypost/protocol";
import { startRelay } from "waypost/relay";

const waypost: Waypost = await open();
const state: "queued" | "relayed" = (await waypost.send({ to: createIdentity("a", randomBytes).publicIdentity.nick, text: "" })).state;
// @ts-expect-error: the text is missing
await waypost.group.send({ group: state });
// @ts-expect-error: there is no such code
new WaypostError("nonsense", (await startRelay()).address);
for await (const event of waypost.events()) {
  if (event.type === "group-message") event.group.toUpperCase();
  // @ts-expect-error: not every event has a text
  event.text;
}`;

async function checkInstall(t, spec) {
  const project = tempDir();
  writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module", private: true }));
  await run(project, "npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec);
  const waypost = join(project, "node_modules/.bin/waypost");
  const examples = join(project, "node_modules/waypost/docs/examples");
  for (const name of readdirSync(examples)) cpSync(join(examples, name), join(project, name));

  await t.test("the program runs a relay and carries a message", async (t) => {
    const relay = start(t, [waypost, "--json", "relay", "--root", "r", "--listen", "127.0.0.1:0"], { cwd: project });
    const [, address] = await eventually(() => /"address":"(.+?)"/.exec(relay.output), "the relay");
    const as = (profile, ...args) => run(project, waypost, "--profile", profile, ...args);
    await as("a", "init", "alice", "--relay", address);
    await as("a", "invite", "invite", "--qr");
    await as("b", "accept", "invite", "--nick", "bob");
    await as("a", "recv");
    await as("a", "send", "bob", "Hello");
    assert.match(await as("b", "recv"), /<alice> Hello/);
    writeFileSync(join(project, "passphrase"), "correct horse battery staple");
    await as("b", "backup", "b.backup", "--passphrase-file", "passphrase");
  });

  await t.test("the library runs", async () =>
    assert.match(await run(project, process.execPath, "two-users.js"), /bob says Hello/),
  );

  await t.test("the types resolve, and fit the examples", async () => {
    writeFileSync(join(project, "typed.ts"), TYPED);
    const compilerOptions = { strict: true, noEmit: true, checkJs: true, target: "es2023", module: "nodenext" };
    const files = ["typed.ts", "echo-bot.js", "page-bot.js", "two-users.js", "browser.js"];
    writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
    await run(project, join(root, "node_modules/.bin/tsc"));
  });
}

test("installed from npm pack", async (t) => {
  const folder = tempDir();
  cpSync(source, folder, { recursive: true });
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"));
  const [{ filename, files }] = JSON.parse(await run(folder, "npm", "pack", "--json", "--foreground-scripts=false"));
  const expected = /^(dist\/(bin|src)\/.*|docs\/.*|package\.json|README\.md|LICENSE)$/;
  assert.deepEqual(
    files.map(({ path }) => path).filter((path) => !expected.test(path)),
    [],
  );
  await checkInstall(t, join(folder, filename));
});

test("installed from a git URL", (t) => checkInstall(t, `git+${pathToFileURL(source)}`));
