// What members see when everyone keeps to the rules, in the awkward orders too.
import assert from "node:assert/strict";
import { test } from "node:test";
import { DAY, HOUR, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { parseInvite } from "#dist/src/protocol/invite.js";
import { createTeam, createWorld, delay, views } from "./world.js";

const FOUR = ["ann", "ben", "cat", "dan"];
const changes = (user) =>
  user
    .events("group-change")
    .map(({ change, nicks, reason }) => [change, ...Object.values(nicks), reason].join(" ").trim());

test("a group lives through every change, and each member is told of it", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const act = (user, name, params) => user.group(name, params).then(world.settle);
  await act(cat, "send", { text: "waves", me: true });
  const [{ from, nick, group, name, text, action }] = ben.events("group-message");
  assert.deepEqual([from, nick, group, name, text, action], [cat.id, "cat", world.id, "team", "waves", true]);
  assert.equal(cat.core.events.history(world.id).at(-1).state, "confirmed");

  await act(ann, "admin", { who: "ben" });
  await act(ben, "kick", { who: "cat", reason: "too much waving" });
  assert.deepEqual(views(ann, ben, cat), ["*ann +ben", "kicked"]);
  await world.admit(ben, cat);
  await act(ben, "admin", { who: "ben", undo: true });
  await act(ann, "owner", { who: "cat" });
  assert.deepEqual(views(ann, ben, cat), ["*cat ben ann"]);
  await act(ann, "part", { reason: "done here" });
  await act(cat, "kill");
  assert.deepEqual(views(ann, ben, cat), ["parted", "killed"]);
  assert.deepEqual(changes(ben).slice(2), [
    "promoted ben",
    "joined cat",
    "owner cat",
    "parted ann done here",
    "killed",
  ]);
  assert.ok(changes(cat).includes("kicked cat too much waving"));
  assert.equal(ben.client.groups.lookUp("team").id, world.id);
  for (const user of world.users) assert.deepEqual(user.events("warning"), []);
});

test("a contact invite can carry a group, unless its maker has lost the right by then", async (t) => {
  const world = await createWorld(FOUR.slice(0, 3));
  t.after(world.close);
  const [ann, ben, cat] = world.users;
  const { groups, invites } = ann.client;
  groups.create("team");
  const [first, second] = [1, 2].map(() => parseInvite(invites.create(groups.inviteNote("team"))));
  ben.client.invites.accept(first);
  await world.settle();
  assert.equal((await ben.group("join", { wait: true })).status, "member");
  assert.throws(() => ben.client.groups.inviteNote("team"), /only an admin of team may invite; ask ann/);

  await ann.group("owner", { who: "ben" });
  cat.client.invites.accept(second);
  await world.settle();
  assert.deepEqual(cat.client.groups.list(), []);
  assert.match(ann.events("warning")[0].text, /cat was not invited to team: the inviter is no longer an admin/);
});

test("what is sent during a key exchange arrives when it ends, and the sender is told who waits", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3), 2);
  const [ann, ben, cat] = world.users;
  await ben.stop();
  await world.admit(ann, cat);
  const { state, waiting, nicks } = await cat.group("send", { text: "one" });
  assert.deepEqual([state, waiting, nicks[ben.id]], ["relayed", [ben.id], `~${ben.id.slice(0, 12)}`]);
  await cat.group("send", { text: "two" });
  await cat.stop();
  await ben.start().then(world.settle);
  await cat.start().then(world.settle);
  assert.deepEqual(ben.heard, ["one", "two"]);
});

test("two who join at once, through admins who do not hear each other, both stay and talk", async (t) => {
  const world = await createTeam(t, FOUR, 2);
  const [ann, ben, cat, dan] = world.users;
  const eve = await world.add("eve");
  await world.meet(ben, eve);
  await world.admit(ann, dan);
  await ann.group("admin", { who: "ben" }).then(world.settle);
  const releases = [delay(ann, ben), delay(ben, ann)];
  await world.admit(ann, cat);
  await world.admit(ben, eve);
  await ben.group("kick", { who: "dan" });
  await cat.group("send", { text: "early" });
  for (const release of releases) await release();

  assert.equal(views(ann, ben, cat, eve).length, 1);
  assert.deepEqual(ann.view.split(" ").sort(), ["*ann", "+ben", "cat", "eve"]);
  assert.equal(dan.view, "kicked");
  await cat.group("send", { text: "hello" });
  await eve.group("send", { text: "hi" }).then(world.settle);
  assert.deepEqual([ben.heard.sort(), cat.heard, eve.heard], [["early", "hello", "hi"], ["hi"], ["hello"]]);
});

test("when the inviter goes away, another member makes the introduction", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  await cat.stop();
  await world.admit(ann, dan);
  await ann.stop();
  await dan.group("send", { text: "anyone?" });
  await cat.start().then(world.settle);
  assert.deepEqual(cat.heard, []);
  await world.clock.run(2 * MINUTE, () => cat.heard.length);
  assert.deepEqual([ben.heard, cat.heard], [["anyone?"], ["anyone?"]]);
});

test("a message that overtakes a list is held: the first list, or the one that adds its sender", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3), 2);
  const [ann, ben, cat] = world.users;
  await world.meet(ben, cat);
  await ann.group("invite", { who: "cat" }).then(world.settle);
  let release = delay(ann, cat);
  await cat.group("join").then(world.settle);
  await ben.group("send", { text: "welcome" }).then(world.settle);
  await cat.stop();
  await cat.start().then(world.settle);
  assert.deepEqual([cat.view, cat.heard, ben.view], ["joining", [], "*ann ben cat"]);
  await release();
  assert.deepEqual(cat.heard, ["welcome"]);

  await cat.group("part").then(world.settle);
  release = delay(ann, ben);
  await world.admit(ann, cat);
  await cat.group("send", { text: "back" }).then(world.settle);
  assert.deepEqual(ben.heard, []);
  await release();
  assert.deepEqual(ben.heard, ["back"]);
});

test("a new owner's commands wait for the handover that they overtook", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const release = delay(ann, cat);
  await ann.group("owner", { who: "ben" }).then(world.settle);
  await ben.group("kick", { who: "ann" });
  await ben.group("kill").then(world.settle);
  assert.equal(cat.view, "*ann ben cat");
  await release();
  assert.deepEqual(changes(cat).slice(1), ["owner ben", "kicked ann", "killed"]);
});

test("last words survive the list that drops the leaver, and a late part does not undo a return", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  let release = delay(ben, cat);
  await ben.group("send", { text: "bye" });
  await ben.group("part").then(world.settle);
  assert.equal(cat.view, "*ann cat");
  await release();
  assert.deepEqual(cat.heard, ["bye"]);

  await world.admit(ann, ben);
  release = delay(ben, cat);
  await ben.group("part").then(world.settle);
  await world.admit(ann, ben);
  await release();
  assert.deepEqual(views(ann, ben, cat), ["*ann cat ben"]);
});

test("a part stands against the list of an admin who missed it", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const release = delay(ben, ann);
  await ben.group("part").then(world.settle);
  await ann.group("admin", { who: "cat" }).then(world.settle);
  assert.equal(cat.view, "*ann +cat");
  await release();
  assert.deepEqual(views(ann, cat), ["*ann +cat"]);
});

test("one who was kicked while away, never heard of it, or lost the group can be invited again", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  await cat.stop();
  await ann.group("kick", { who: "cat" });
  await ann.group("invite", { who: "cat" });
  await cat.start().then(world.settle);
  await cat.group("join").then(world.settle);
  assert.deepEqual(views(ann, ben, cat), ["*ann ben cat"]);

  const release = delay(ann, cat);
  await ann.group("kick", { who: "cat" });
  await ann.group("admin", { who: "ben" }).then(world.settle);
  await ben.group("invite", { who: "cat" }).then(world.settle);
  await assert.rejects(cat.group("join"), /ben is no admin in your list of team; .* --from/);
  await cat.group("join", { from: "ben" }).then(world.settle);
  await release();
  assert.deepEqual(views(ann, ben, cat), ["*ann +ben cat"]);

  cat.core.db.run("DELETE FROM groups");
  await ann.group("invite", { who: "cat" }).then(world.settle);
  await cat.group("join").then(world.settle);
  assert.deepEqual(views(ann, ben, cat), ["*ann +ben cat"]);
});

test("a member whom we cannot reach is named, and keeps no one from leaving", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  ben.client.blocking.block(ben.core.contacts.find("cat"));
  await ben.stop();
  await world.admit(ann, dan);
  await dan.stop();
  await ben.start();
  const { state, waiting, unreachable } = await ben.group("send", { text: "hm" });
  assert.deepEqual([state, waiting, unreachable], ["relayed", [dan.id], [cat.id]]);
  assert.equal((await ben.group("part")).state, "relayed");
  await dan.start().then(world.settle);
  assert.deepEqual(views(ann, cat, dan), ["*ann cat dan"]);
});

test("the group's block list stops messages both ways, and nothing else", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const speak = async () => {
    for (const user of [ann, ben]) await user.group("send", { text: user.nick }).then(world.settle);
  };
  assert.deepEqual((await ben.group("block", { who: "ann" })).blocked, [ann.id]);
  await speak();
  await ann.group("admin", { who: "cat" }).then(world.settle);
  assert.deepEqual([ann.heard, ben.heard, cat.heard, ben.view], [[], [], ["ann", "ben"], "*ann ben +cat"]);
  await ben.group("block", { who: "ann", undo: true });
  await speak();
  assert.deepEqual([ann.heard, ben.heard], [["ben"], ["ann"]]);
});

test("a backlog reads in the order in which it was said, up to the group's end", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  await cat.stop();
  const texts = Array.from({ length: 12 }, (_, i) => `${i}`);
  for (const text of texts)
    await (text % 6 === 5 ? ann : ben).group("send", { text }).then(() => world.clock.run(SECOND));
  await ann.group("kill");
  await cat.start().then(world.settle);
  assert.deepEqual(cat.heard, texts);
  assert.equal(cat.core.events.history(world.id).at(-1).change, "killed");
});

test("the owner undoes what an admin did after being demoted", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const dan = await world.add("dan");
  await world.meet(ben, dan);
  await ann.group("admin", { who: "ben" }).then(world.settle);
  const releases = [delay(ann, ben), delay(ann, cat)];
  await ann.group("admin", { who: "ben", undo: true });
  await world.admit(ben, dan);
  await ben.group("admin", { who: "dan" }).then(world.settle);
  for (const release of releases) await release();
  assert.equal(cat.view, "*ann +ben cat +dan");
  world.clock.jump(HOUR);
  await world.clock.run(2 * MINUTE);
  assert.deepEqual(views(ann, ben, cat, dan), ["*ann ben cat", "kicked"]);
});

test("an invitation can be declined, taken back or outlived, and a timely answer counts however late it is read", async (t) => {
  const world = await createTeam(t, FOUR, 1);
  const [ann, ben, cat, dan] = world.users;
  for (const { id } of [ben, cat, dan]) await ann.group("invite", { who: id }).then(world.settle);
  await ben.group("decline");
  assert.deepEqual(ben.client.groups.list(), []);
  await ann.group("kick", { who: "cat" });
  await assert.rejects(cat.group("join", { wait: true }), { code: "refused" });
  assert.match(cat.events("warning")[0].text, /not admitted to team: the invitation was taken back/);

  await ann.group("invite", { who: "ben" });
  await ann.stop();
  world.clock.jump(6 * DAY);
  await world.clock.run(MINUTE);
  await dan.group("join");
  world.clock.jump(2 * DAY);
  await ann.start();
  await world.clock.run(MINUTE);
  assert.deepEqual(views(ann, dan), ["*ann dan"]);
  await assert.rejects(ben.group("join"), { code: "not-found" });
});

test("groups of one name stay apart, and an invitation does not take a name from a group in use", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 2));
  const [ann, ben] = world.users;
  const other = ben.client.groups.create("te\u0430m");
  const cat = await world.add("cat");
  await world.meet(cat, ben);
  const twin = cat.client.groups.create("team");
  await cat.group("invite", { who: "ben" }).then(world.settle);
  const marked = `team~${twin.slice(0, 6)}`;
  assert.equal(ben.events("group-invite").at(-1).name, marked);
  assert.equal((await ben.group("send", { text: "still here" })).id, world.id);
  assert.equal((await ben.group("join", { wait: true })).id, twin);
  await assert.rejects(ben.group("send", { text: "?" }), { code: "ambiguous", message: new RegExp(marked) });
  await assert.rejects(ben.group("rename", { group: other, name: "TEAM" }), { code: "exists" });
  await ben.group("rename", { group: marked, name: "cats" });
  assert.deepEqual([ben.team.id, ben.client.groups.lookUp("cats").id], [world.id, twin]);

  await ben.group("rename", { group: other, name: "mine" });
  await ann.group("kill").then(world.settle);
  const successor = ann.client.groups.create("team");
  await world.admit(ann, ben);
  assert.deepEqual([ben.team.id, ben.team.name], [successor, "team"]);
  assert.equal(ben.client.groups.lookUp(world.id).name, `team~${world.id.slice(0, 6)}`);
});
