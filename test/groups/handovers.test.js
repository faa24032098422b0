// A handover that crosses other changes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { createTeam, delay, views } from "./world.js";

const FOUR = ["ann", "ben", "cat", "dan"];

test("a group that is handed to someone as they leave is handed back", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  ann.client.groups.setOwner("team", "ben");
  ben.client.groups.part("team");
  await world.settle();
  assert.deepEqual(views(ann, cat), ["*ann cat"]);
});

test("a newcomer learns of a handover that its inviter had not heard of", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  await world.meet(ben, dan);
  await ann.group("admin", { who: "ben" }).then(world.settle);
  await ben.group("invite", { who: "dan" }).then(world.settle);
  const release = delay(ann, ben);
  await ann.group("owner", { who: "cat" });
  await dan.group("join").then(world.settle);
  await release();
  assert.deepEqual(views(ann, ben, cat, dan), ["*cat ann +ben dan"]);
});

test("a leaver hands the group back to an owner who became so after they left, whichever list comes first", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  const releases = [delay(ann, ben), delay(ben, ann), delay(ben, cat)];
  await ben.group("part");
  await ann.group("owner", { who: "cat" }).then(world.settle);
  await cat.group("owner", { who: "ben" }).then(world.settle);
  for (const release of releases) await release();
  assert.deepEqual(views(ann, cat), ["*cat ann"]);
});

test("one who was admitted before a kicked owner handed the group back learns of it", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  await world.meet(cat, dan);
  await ann.group("admin", { who: "cat" }).then(world.settle);
  const releases = [delay(cat, ann), delay(ann, ben)];
  await cat.group("kick", { who: "ben" }).then(world.settle);
  await ann.group("owner", { who: "ben" }).then(world.settle);
  await world.admit(cat, dan);
  assert.deepEqual([ben.view, dan.view], ["kicked", "*ben ann +cat dan"]);
  for (const release of releases) await release();
  assert.deepEqual(views(ann, cat, dan), ["*ann +cat dan"]);
});

test("one who has handed the group back and returns does not own it by a list that was on its way", async (t) => {
  const world = await createTeam(t, FOUR.slice(0, 3));
  const [ann, ben, cat] = world.users;
  await ann.group("admin", { who: "cat" }).then(world.settle);
  const late = delay(cat, ann);
  await cat.group("kick", { who: "ben" });
  await cat.group("invite", { who: "ben" }).then(world.settle);
  const releases = [delay(cat, ben), delay(ben, cat), late];
  await ann.group("owner", { who: "ben" }).then(world.settle);
  await ben.group("join").then(world.settle);
  for (const release of releases) await release();
  assert.deepEqual(views(ann, ben, cat), ["*ann +cat ben"]);
});

test("when both have left, the group goes to a member who has already seen them go", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  await world.meet(cat, dan);
  await ann.group("admin", { who: "cat" }).then(world.settle);
  const releases = [delay(ben, ann), delay(ben, cat)];
  await ben.group("part");
  await ann.group("owner", { who: "ben" }).then(world.settle);
  await world.admit(cat, dan);
  await cat.group("kick", { who: "dan" }).then(world.settle);
  await ann.group("part").then(world.settle);
  for (const release of releases) await release();
  assert.equal(cat.view, "*cat");
});

test("when all on the handover's list have left, the group goes to one who joined meanwhile", async (t) => {
  const world = await createTeam(t, FOUR, 3);
  const [ann, ben, cat, dan] = world.users;
  await world.meet(cat, dan);
  await ann.group("admin", { who: "cat" }).then(world.settle);
  const releases = [delay(ben, ann), delay(ben, cat)];
  await ben.group("part");
  await ben.stop();
  await ann.group("owner", { who: "ben" }).then(world.settle);
  await world.admit(cat, dan);
  for (const user of [ann, cat]) await user.group("part").then(world.settle);
  await ben.comeBack();
  for (const release of releases) await release();
  assert.equal(dan.view, "*dan");
});
