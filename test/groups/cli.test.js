import assert from "node:assert/strict";
import { test } from "node:test";
import { cliUser } from "../support/cli.js";
import { quiet, testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

test("one-off commands join a group, write to it while a member is away, read it and leave", async (t) => {
  const [ann, ben, cat] = await testClients(t, await testRelay(t), ["ann", "ben", "cat"]);
  const { id } = await ann.group.new({ name: "team" });
  for (const who of ["ben", "cat"]) await ann.group.invite({ group: "team", who });
  await ben.next("group-invite");
  await ben.group.join({ group: "team", wait: true });
  await Promise.all([ben.stop(), cat.next("group-invite").then(cat.stop)]);

  const cli = cliUser(cat.profile);
  const [joined] = await cli.json(["group", "join", "team", "--wait"]);
  assert.deepEqual([joined.id, joined.name, joined.members], [id, "team", [ann.id, ben.id, cat.id]]);
  const input = Buffer.from("\ufeffone\r\ntwo \x1b[2J\r\n", "utf16le");
  const sent = await cli.run(["group", "send", "team", "-", "--lines"], { input });
  assert.equal(sent.status, 0);
  assert.equal(sent.stdout, `sent; held until a key exchange ends for ~${ben.id.slice(0, 12)}\n`.repeat(2));
  const refused = await cli.run(["group", "kill", "team"]);
  assert.deepEqual([refused.status, refused.stderr], [1, "waypost: only the owner of team may end it; ask ann\n"]);
  assert.equal((await cli.run(["group", "part", "team"])).status, 0);
  assert.match((await cli.run(["history", "team"])).stdout, /\[team\] <cat> one.*\n.*<cat> two \\u001b\[2J/);

  await quiet(ann);
  assert.deepEqual(
    ann.all("group-message").map(({ text }) => text),
    ["one", "two \x1b[2J"],
  );
});
