// The wrong member tries each thing, and peers send what they should not.
import assert from "node:assert/strict";
import { test } from "node:test";
import { MINUTE, seconds } from "#dist/src/common/clock.js";
import { createTeam } from "./world.js";

const idOf = (n) => n.toString(16).padEnd(64, "e");
const warnings = (user) => user.events("warning").map(({ text }) => text);

/** The list that `user` holds, as the reference would send it in the next generation. */
function nextList({ team: { id, generation, version, members, admins } }, changes) {
  return {
    id,
    name: "team",
    generation: BigInt(generation + 1),
    timestamp: 0,
    version,
    members,
    extra_admins: admins,
    ...changes,
  };
}

/** Ann owns the team, Ben is an admin, Cat and Dan are members, and Eve is a contact of Ann and Dan only. */
async function ranks(t) {
  const world = await createTeam(t, ["ann", "ben", "cat", "dan", "eve"], 4);
  const [ann, , , dan, eve] = world.users;
  await ann.group("admin", { who: "ben" });
  await world.meet(dan, eve);
  return world;
}

test("each permission rule holds against the wrong member", async (t) => {
  const world = await ranks(t);
  const [ann, ben, cat, dan, eve] = world.users;
  const { id } = world;
  const state = () => [ann, ben, cat, dan].map((user) => [user.team, user.events("group-change"), user.heard]);
  const before = state();

  for (const [user, name, params, message] of [
    [cat, "invite", { who: "dan" }, /only an admin of team may invite/],
    [cat, "kick", { who: "dan" }, /only an admin of team may kick/],
    [cat, "admin", { who: "cat" }, /only an admin/],
    [cat, "upgrade", {}, /only an admin/],
    [cat, "kill", {}, /only the owner/],
    [ben, "kill", {}, /only the owner of team may end it; ask ann/],
    [ben, "owner", { who: "ben" }, /only the owner/],
    [ben, "kick", { who: "ann" }, /ann owns team and cannot be kicked/],
    [ben, "admin", { who: "ann", undo: true }, /always an admin/],
    [ann, "part", {}, /you own team; first hand it over/],
    [ann, "owner", { who: "eve" }, /there is no member "eve"/],
    [ann, "admin", { who: "eve" }, /there is no member "eve"/],
    [ann, "kick", { who: "dan", reason: "x".repeat(1001) }, /up to 1000 characters/],
    [eve, "send", { text: "hi" }, /there is no group "team"/],
    [dan, "join", {}, /you are in team already/],
    [dan, "send", { text: "" }, /empty/],
  ]) {
    await t.test(`${user.nick} may not run ${name} ${Object.keys(params)}`, async () => {
      await assert.rejects(user.group(name, params), message);
      await world.settle();
      assert.deepEqual(state(), before);
    });
  }

  const list = (changes) => nextList(ann, changes);
  const withoutDan = list({ members: [ann.id, ben.id, cat.id] });
  const kick = (member, newgrouplist) => ({ member: member.id, reason: "", parted: false, newgrouplist });
  const roles = (changes) => ({ reason: "", newgrouplist: list(changes) });
  const withEve = { members: [...ann.team.members, eve.id] };
  for (const [what, from, command, payload] of [
    ["a member adds someone", cat, "grouplist", list(withEve)],
    ["an outsider adds themselves", eve, "grouplist", list({ ...withEve, extra_admins: [eve.id] })],
    ["a member kicks", cat, "groupkick", kick(dan, withoutDan)],
    ["a member promotes themselves", cat, "groupupdateadmins", roles({ extra_admins: [cat.id] })],
    ["a member upgrades", cat, "groupupversion", { newgrouplist: list() }],
    ["a member kills", cat, "groupkill", { id, reason: "" }],
    ["an admin kills", ben, "groupkill", { id, reason: "", generation: ann.team.generation }],
    ["an admin takes over", ben, "groupupdateadmins", roles({ members: [ben.id, ann.id, cat.id, dan.id] })],
    ["an admin kicks the owner", ben, "groupkick", kick(ann, list({ members: [ben.id, cat.id, dan.id] }))],
    ["an admin renames", ben, "grouplist", list({ name: "mine" })],
    ["an admin downgrades", ben, "groupupversion", { newgrouplist: list({ version: 0 }) }],
    ["an admin freezes the version", ben, "groupupversion", { newgrouplist: list({ version: 2 }) }],
    ["an admin freezes the generation", ben, "grouplist", list({ generation: 2n ** 64n - 1n })],
    ["an admin empties the list", ben, "grouplist", list({ members: [] })],
    [
      "an admin lists a crowd",
      ben,
      "grouplist",
      list({ members: [...ann.team.members, ...Array.from({ length: 2500 }, (_, i) => idOf(i + 4096))] }),
    ],
    ["an admin goes back in time", ben, "grouplist", { ...withoutDan, generation: 3n }],
    ["the owner parts", ann, "grouppart", { id, reason: "" }],
    ["an outsider parts", eve, "grouppart", { id, reason: "" }],
    ["an outsider joins uninvited", eve, "groupjoin", { id, token: 1n, error: "" }],
    ["an outsider writes", eve, "groupmessage", { id, generation: 5n, message: "psst", mode: 0 }],
  ]) {
    await t.test(what, async () => {
      const targets = [ann, dan].filter((user) => user !== from);
      const received = targets.map(({ core }) => core.inbox.received);
      for (const to of targets) from.raw(to, command, payload);
      await world.settle();
      assert.ok(targets.every(({ core }, i) => core.inbox.received > received[i]));
      assert.deepEqual(state(), before);
    });
  }

  await t.test("a member cannot have an admin pass a list on as word of a handover", async () => {
    const stamps = Object.fromEntries(withEve.members.map((member) => [member.slice(0, 16), [6, 6]]));
    cat.raw(ben, "grouplist", list({ members: [ben.id, ...withEve.members], extra_admins: [cat.id], waypost: stamps }));
    await world.settle();
    assert.deepEqual(state(), before);
  });

  await t.test("none of it takes effect when its sender gets the rank later", async () => {
    await ann.group("admin", { who: "cat" });
    await ann.group("owner", { who: "ben" }).then(world.settle);
    assert.equal(dan.view, "*ben ann +cat dan");
  });
});

test("an invitation works for the one invited alone, and a first list only from the inviter, once accepted", async (t) => {
  const world = await createTeam(t, ["ann", "ben", "cat"], 1);
  const [ann, ben, cat] = world.users;
  await world.meet(ben, cat);
  await ann.group("invite", { who: "ben" }).then(world.settle);
  const token = BigInt(ben.core.db.value("SELECT token FROM group_invitations"));
  cat.raw(ann, "groupjoin", { id: world.id, token, error: "" });
  ben.raw(ann, "groupjoin", { id: world.id, token: token + 1n, error: "" });
  ann.raw(ben, "grouplist", nextList(ann, { members: [ann.id, ben.id] }));
  await world.settle();
  assert.deepEqual([ann.view, ben.view], ["*ann", "invited"]);

  cat.raw(ben, "groupinvite", { id: world.id, name: "team", token, description: "", expires: 2 ** 40, version: 1 });
  await world.settle();
  await assert.rejects(ben.group("join"), { code: "ambiguous", message: /ann, cat have each invited you/ });
  const forged = nextList(ann, { members: [cat.id, ben.id] });
  await ann.stop();
  await ben.group("join", { from: "ann" });
  cat.raw(ben, "grouplist", forged);
  await world.settle();
  assert.equal(ben.view, "joining");
  await ann.start().then(world.settle);
  assert.equal(ben.view, "*ann ben");
});

test("a group of version 0 has no admins until its owner upgrades it, and a list is cleaned", async (t) => {
  const world = await createTeam(t, ["ann", "ben"], 1);
  const [ann, ben] = world.users;
  const old = nextList(ann, {
    id: idOf(1),
    name: "old",
    version: 0,
    members: [ann.id, ben.id, ben.id],
    extra_admins: [ben.id, idOf(2)],
  });
  for (const { client } of world.users) client.groups.adopt(old);
  const group = "old";
  await assert.rejects(ben.group("upgrade", { group }), /only an admin/);
  await assert.rejects(ann.group("admin", { group, who: "ben" }), /first run: waypost group upgrade old/);
  await ann.group("upgrade", { group }).then(world.settle);
  const { version, members, admins } = await ben.group("show", { group });
  assert.deepEqual([version, members, admins], [1, [ann.id, ben.id], []]);
});

test("a kicked member is not heard, and is told again", async (t) => {
  const world = await createTeam(t, ["ann", "ben", "cat"]);
  const [ann, ben, cat] = world.users;
  await ann.group("kick", { who: "cat" }).then(world.settle);
  cat.core.db.run("UPDATE groups SET state = 'member'");
  await cat.group("send", { text: "let me in" }).then(world.settle);
  assert.deepEqual([ann.heard, ben.heard, cat.view], [[], [], "kicked"]);
});

test("what one contact can make us store or send is bounded", async (t) => {
  const world = await createTeam(t, ["ann", "ben"], 1);
  const [ann, ben] = world.users;
  const message = (id) => ({ id, generation: 1n, message: "x", mode: 0 });
  const { outbox } = ann.core;
  const sendAll = t.mock.method(outbox, "sendAll");
  for (let i = 0; i < 20; i++) ben.raw(ann, "groupmessage", message(idOf(i)));
  await world.settle();
  assert.equal(sendAll.mock.calls.filter((call) => call.arguments[1] === "grouppart").length, 5);

  const expires = seconds(world.clock.now() + MINUTE);
  const invite = (i, more) =>
    ben.raw(ann, "groupinvite", {
      id: idOf(i + 256),
      name: "\x1b[2Jspam\n",
      token: 2n ** 64n - 1n,
      description: "",
      expires,
      version: 1,
      ...more,
    });
  for (const bad of [{ id: "0".repeat(64) }, { version: 2 }, { expires: 1 }, { name: "x".repeat(1001) }])
    invite(0, bad);
  await world.settle();
  assert.deepEqual([warnings(ann).length, ann.client.groups.list().length], [4, 1]);
  for (let i = 0; i < 101; i++) invite(i, { expires: 2 ** 40 });
  await world.settle();
  const names = ann.events("group-invite").map(({ name }) => name);
  assert.deepEqual([new Set(names).size, names[0]], [100, "[2Jspam"]);
  assert.match(warnings(ann).at(-1), /too many invitations/);

  ann.core.db.transaction(() => {
    for (let i = 0; i < 999; i++)
      ann.core.db.run(
        "INSERT INTO group_early VALUES (NULL, ?, ?, 'groupmessage', 0, 0, ?, 0, 0, x'')",
        idOf(0),
        ben.id,
        world.clock.now(),
      );
  });
  for (let i = 0; i < 2; i++) ben.raw(ann, "groupmessage", message(world.id));
  await world.settle();
  assert.equal(ann.core.db.value("SELECT count(*) FROM group_early"), 1000);
  assert.match(warnings(ann).at(-1), /too much of theirs is waiting/);
});
