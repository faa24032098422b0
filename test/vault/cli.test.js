import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { passphraseFromCommand, passphraseInFile } from "#dist/cli/backups/passphrases.js";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClient } from "../support/clients.js";
import { testRelay, WAYPOST } from "../support/relay.js";
import "../support/quick-scrypt.cjs";
import { fileWith } from "./disk.js";
import { encryptedClient } from "./encrypted.js";

const PHRASE = "grüne Tür 42";
const from = (text) => ["--passphrase-file", fileWith(text)];
const isEncrypted = ({ profile }) => existsSync(join(profile, "profile.key"));

/** Preloaded, it prints a line for each key that is derived. */
const SHOW_SCRYPT = `const crypto = require("node:crypto"), { scrypt } = crypto;
  crypto.scrypt = (...args) => (console.error("scrypt"), scrypt(...args));`;

function assertFails({ status, stderr, stdout }, expected, message) {
  assert.match(stderr, message);
  assert.deepEqual([status, stdout, stderr.trimEnd().split("\n").length], [expected, "", 1]);
}

/** Runs `waypost ARGS` on a terminal, typing each answer once its question shows. Gives all that showed. */
async function onTerminal({ profile }, args, dialogue) {
  const line = [process.execPath, WAYPOST, "--profile", profile, ...args].map((word) => `'${word}'`).join(" ");
  const child = spawn("script", ["-qec", line, "/dev/null"]);
  let screen = "";
  child.stdout.setEncoding("utf8").on("data", (text) => (screen += text));
  const closed = once(child, "close");
  try {
    let read = 0;
    for (const [question, answer] of dialogue) {
      await eventually(() => screen.includes(question, read), question);
      read = screen.length;
      child.stdin.write(answer);
    }
    const [status] = await closed;
    return { status, screen };
  } finally {
    child.kill();
  }
}
const needsTerminal = {
  skip: !/util-linux/.test(spawnSync("script", ["--version"]).stdout) && "no `script` to make a terminal",
};

describe("passphrases on the command line", { concurrency: true }, () => {
  test("a passphrase file works however it was saved", async () => {
    const utf16 = Buffer.from(`\ufeff${PHRASE}\r\n`, "utf16le");
    const saved = [
      `${PHRASE}\n`,
      `\ufeff${PHRASE}\r\n\r\n`,
      ` ${PHRASE.normalize("NFD")}\t`,
      utf16,
      Buffer.from(utf16).swap16(),
      utf16.subarray(2),
    ];
    for (const bytes of saved) assert.equal(passphraseInFile(fileWith(bytes)), PHRASE);
    assert.throws(() => passphraseInFile(fileWith("\n")), /is empty/);
    assert.throws(() => passphraseInFile(fileWith("one\ntwo\n")), /several lines/);
    assert.throws(() => passphraseInFile(fileWith(Buffer.from(PHRASE, "latin1"))), /save it as UTF-8/);
    assert.throws(() => passphraseInFile(fileWith("x".repeat(20_000))), { code: "too-large" });
    await assert.rejects(passphraseFromCommand("exit 3"), /ended with status 3/);
    await assert.rejects(passphraseFromCommand("yes 2>&-"), { code: "too-large" });
  });

  test("only the process that opens the profile needs its passphrase; backup, verify and restore", async (t) => {
    const { address } = await testRelay(t);
    const alice = cliUser();
    const counting = { NODE_OPTIONS: `${process.env.NODE_OPTIONS} --require "${fileWith(SHOW_SCRYPT)}"` };
    const made = await alice.run(["--json", "init", "alice", "--relay", address, ...from(PHRASE)], { env: counting });
    assert.equal(made.stderr, "scrypt\n");
    const [{ id }] = made.rows();
    assertFails(await alice.run(["whoami"]), 1, /needs a passphrase; give it with --passphrase-file/);
    assertFails(await alice.run(["whoami", ...from(Buffer.from(PHRASE, "latin1"))]), 1, /^waypost: \S+ is not UTF-8/);
    assertFails(await alice.run(["whoami", "--passphrase-file", ""]), 2, /option is empty/);

    const daemon = alice.start(["daemon", "--passphrase-command", `echo '${PHRASE}'`], {
      env: { WAYPOST_PASSPHRASE_FILE: "unused" },
    });
    await daemon.line(({ event }) => event === "ready");
    assert.equal((await alice.json(["whoami", "--passphrase-command", "exit 1"]))[0].id, id);
    const file = join(tempDir(), "alice.backup");
    assertFails(await alice.run(["backup", file]), 1, /a backup needs a passphrase/);
    assert.equal((await alice.json(["backup", file, ...from("another")]))[0].file, file);
    await daemon.kill("SIGTERM");

    const restored = cliUser();
    const env = { WAYPOST_PASSPHRASE_FILE: fileWith("another") };
    assert.match((await restored.run(["backup", "verify", file], { env })).stdout, /is whole: the profile of alice/);
    assert.equal((await restored.json(["restore", file], { env }))[0].file, file);
    assert.ok(isEncrypted(restored));
    assert.deepEqual(await restored.json(["passphrase", "remove"], { env }), [{ encrypted: false }]);
    assert.equal((await restored.json(["whoami"]))[0].id, id);
  });

  test("an encrypted invite survives the mail, and its passphrase stays out of it and out of the new profile", async (t) => {
    const alice = await testClient(t, await testRelay(t), "alice-the-host");
    const { stdout, stderr } = await cliUser(alice.profile).run(["invite", "-", "--encrypt"]);
    const [passphrase] = /\w{4}(-\w{4}){3}/.exec(stderr);
    assert.match(stdout, /^-----BEGIN AGE ENCRYPTED FILE-----\n[\w+/=\n]+-----END AGE ENCRYPTED FILE-----\n$/);
    const mailed = fileWith(`Hi Bob,\r\n\r\n${stdout.replace(/^/gm, "> ").replaceAll("\n", " \r\n")}\r\n-- \r\nAlice`);

    const bob = cliUser();
    const accept = (file, ...more) => bob.run(["accept", file, "--nick", "bob", "--wait", ...more]);
    assertFails(await accept(mailed), 1, /the invite is encrypted; give its passphrase/);
    assertFails(
      await accept(mailed, "--invite-passphrase-file", fileWith("guess")),
      1,
      /wrong passphrase for the invite/,
    );
    assertFails(await accept(fileWith(stdout.slice(0, 900)), ...from(passphrase)), 1, /cut short or altered/);
    assert.match((await accept(mailed, ...from(passphrase))).stdout, /alice-the-host is now a contact/);
    assert.equal(isEncrypted(bob), false);
    await assert.rejects(alice.invite({ encrypt: true, key: true }), { code: "usage" });
  });

  test("an encrypted profile's passphrase is never an invite's", async (t) => {
    const relay = await testRelay(t);
    const [alice, bob] = await Promise.all([encryptedClient(t, relay, "alice", PHRASE), testClient(t, relay, "bob")]);
    const file = join(tempDir(), "bob.invite");
    const [{ passphrase }] = await cliUser(alice.profile).json(["invite", file, "--encrypt", ...from(PHRASE)]);
    assert.ok(!readFileSync(file, "utf8").includes("alice"));
    assert.equal((await bob.accept({ file, passphrase, wait: true })).id, alice.id);
  });

  test(
    "on a terminal init offers a passphrase, nothing typed shows, and a slip is asked again",
    needsTerminal,
    async (t) => {
      const { address } = await testRelay(t);
      const [alice, bob, carol] = [cliUser(), cliUser(), cliUser()];
      const offer = "Passphrase to encrypt the profile (Enter for none): ";
      const init = (user, dialogue) => onTerminal(user, ["init", "alice", "--relay", address], dialogue);
      const made = await init(alice, [
        [offer, `${PHRASE}\r`],
        ["again: ", "slip\r"],
        [offer, `${PHRASE}x\x7f\r`],
        ["again: ", `${PHRASE}\r`],
      ]);
      const asked = await onTerminal(
        alice,
        ["whoami"],
        [
          ["for the profile: ", "slip\r"],
          ["for the profile: ", `${PHRASE}\r`],
        ],
      );
      assert.match(asked.screen, /wrong passphrase.*alice {2}[0-9a-f]{64}/s);
      assert.doesNotMatch(made.screen + asked.screen, /Tür|slip/);
      const declined = await init(bob, [[offer, "\r"]]);
      const cancelled = await init(carol, [[offer, "\x03"]]);
      assert.deepEqual([made.status, asked.status, declined.status, cancelled.status], [0, 0, 0, 1]);
      assert.deepEqual(
        [isEncrypted(alice), isEncrypted(bob), existsSync(join(carol.profile, "profile.db"))],
        [true, false, false],
      );
    },
  );
});
