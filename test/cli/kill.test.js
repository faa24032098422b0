import assert from "node:assert/strict";
import { test } from "node:test";
import { eventually } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClients } from "../support/clients.js";
import { relayProcess } from "../support/relay.js";

const TOTAL = 1000;
const lines = (from, to) => Array.from({ length: to - from }, (_, i) => `${from + i}\n`).join("");

test("kill -9 of the sender, the receiver and the relay amid 1,000 messages loses and repeats none", async (t) => {
  const relay = await relayProcess(t, { loglevel: "silent" });
  const users = await testClients(t, relay, ["alice", "bob"]);
  await Promise.all(users.map((user) => user.stop()));
  const [alice, bob] = users.map(({ profile }) => cliUser(profile));
  const follow = () => bob.start(["--json", "recv", "--follow", "--type", "pm"]);
  const startSender = () =>
    alice.start(["--json", "--timeout", "120", "send", "bob", "-", "--lines"], { keepInput: true });
  const receivers = [follow()];
  const printed = () => receivers.flatMap((receiver) => receiver.rows());
  t.after(() => Promise.all(receivers.map((receiver) => receiver.kill())));

  const first = startSender();
  first.child.stdin.write(lines(0, 400));
  await eventually(() => first.rows().length);
  await first.kill();
  const taken = (await alice.json(["history", "bob"])).length;
  assert.ok(taken >= first.rows().length, "a message that send reported is not in the history");

  const second = startSender();
  second.child.stdin.write(lines(taken, 700));
  await eventually(() => printed().length > 400);
  await receivers[0].kill();
  receivers.push(follow());

  await eventually(() => second.rows().length >= 700 - taken);
  second.child.stdin.end(lines(700, TOTAL));
  await eventually(() => second.rows().length > 700 - taken);
  await relay.restart();
  assert.equal((await second.done).status, 0, second.stderr);

  await eventually(() => printed().at(-1)?.text === `${TOTAL - 1}`);
  await receivers[1].kill("SIGTERM");
  const expected = lines(0, TOTAL).trim().split("\n");
  assert.deepEqual(
    (await bob.json(["history", "alice"])).map(({ text }) => text),
    expected,
  );
  // A kill between printing and noting that it printed repeats those lines, under the same seq.
  assert.deepEqual([...new Map(printed().map(({ seq, text }) => [seq, text])).values()], expected);
});
