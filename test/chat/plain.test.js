import assert from "node:assert/strict";
import { test } from "node:test";
import { cliUser } from "../support/cli.js";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { showing } from "./support.js";

test("without a terminal, chat reads and prints plain lines", async (t) => {
  const [alice, bob] = await testClients(t, await testRelay(t), ["alice", "bob"]);
  await alice.stop();
  await bob.send({ to: "alice", text: "hello \x1b[2J" });
  const cli = cliUser(alice.profile);

  const input = "one\r\n//two\r\n/contacts\r\n/help tip\r\n/open bo\r\nnot for bob\r\n";
  const first = await cli.run(["chat", "bob"], { input });
  assert.match(first.stdout, /<bob> hello \\u001b\[2J\n/);
  assert.match(first.stdout, /^[0-9a-f]{12} {2}bob\n(.*\n)*\/tip WHO ATOMS$/m);
  assert.ok(!first.stdout.includes("\x1b"));
  assert.match(first.stderr, /no contact or group "bo".*\n.*no one here.*\n$/);
  assert.equal(first.status, 2);
  await bob.settle();
  assert.deepEqual(
    bob.all("pm").map(({ text }) => text),
    ["one", "/two"],
  );

  const second = cli.start(["chat", "--json"], { keepInput: true });
  await bob.send({ to: "alice", text: "later" });
  await showing(() => second.stdout, /later/);
  second.child.stdin.write("/quit\n");
  assert.equal((await second.done).status, 0);
  assert.deepEqual(
    second.rows().map(({ text }) => text),
    ["later"],
  );
});

test("with neither a terminal nor a profile, it says how to make one", async () => {
  const { status, stderr } = await cliUser().run(["chat"]);
  assert.equal(status, 1);
  assert.match(stderr, /waypost init/);
});
