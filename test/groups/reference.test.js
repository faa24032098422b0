// test/fixtures/groups-reference.json is what two of Bison Relay's clients (commit 8b1a3b4), Ann and Cat, sent to Ben,
// who ran Waypost, over the life of a group.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { MINUTE, seconds } from "#dist/src/common/clock.js";
import { decode } from "#dist/src/protocol/json/codec.js";
import { messages } from "#dist/src/protocol/messages.js";
import { createTeam, createWorld } from "./world.js";

const recorded = JSON.parse(readFileSync(new URL("../fixtures/groups-reference.json", import.meta.url), "utf8"));
const numbers = (id) => [...Buffer.from(id, "hex")].join();

test("we follow a group that the reference runs", async (t) => {
  const world = await createWorld(["ann", "ben", "cat", "dan"]);
  t.after(world.close);
  const [ann, ben, cat] = world.users;
  await world.meet(ben, ann, cat);
  // The senders only play their parts, and must not answer for a group that they do not hold.
  for (const { core } of [ann, cat]) core.receiver.receive = () => {};
  const views = [];
  for (const { from, command, payload } of recorded.messages) {
    let text = payload;
    for (const { nick, id } of world.users)
      text = text.replaceAll(recorded.ids[nick], id).replaceAll(numbers(recorded.ids[nick]), numbers(id));
    const value = decode(messages[command], Buffer.from(text));
    if (command === "groupinvite") value.expires = seconds(world.clock.now() + MINUTE);
    (from === "ann" ? ann : cat).raw(ben, command, value);
    await world.settle();
    if (command === "groupinvite") await ben.group("join");
    if (ben.view !== views.at(-1)) views.push(ben.view);
  }
  assert.deepEqual(views, [
    "joining",
    "*ann ben",
    "*ann ben cat",
    "*ann ben cat dan",
    "*ann ben +cat dan",
    "*ann ben +cat",
    "*ann ben +cat dan",
    "*ann ben dan",
    "*ann ben dan cat",
    "*cat ben dan ann",
    "killed",
  ]);
  assert.deepEqual(
    ben.heard,
    recorded.messages
      .filter(({ command }) => command === "groupmessage")
      .map(({ payload }) => JSON.parse(payload).message),
  );
  assert.deepEqual(
    ben.events("group-change").flatMap(({ reason }) => reason ?? []),
    ["spam", "busy", "done"],
  );
  assert.deepEqual(ben.events("warning"), []);
});

test("the reference's answer to a message that overtook its first list removes it only when repeated", async (t) => {
  const world = await createTeam(t, ["ann", "ben"]);
  const [ann, ben] = world.users;
  const deny = () => {
    ben.raw(ann, "grouppart", { id: world.id, reason: "I am not in that groupchat" });
    return world.settle();
  };
  await deny();
  await deny();
  assert.equal(ann.view, "*ann ben");
  await world.clock.run(MINUTE);
  await deny();
  assert.equal(ann.view, "*ann");
});

test("a list without stamps that crosses our kick keeps its newcomer, and does not bring the kicked back", async (t) => {
  const world = await createTeam(t, ["ann", "ben", "cat"]);
  const [ann, ben, cat] = world.users;
  await ann.group("admin", { who: "ben" }).then(world.settle);
  const { id, members, admins, generation } = ann.team;
  await ann.group("kick", { who: "cat" });
  const newcomers = ["1", "2"].map((digit) => digit.repeat(64));
  for (const count of [1, 2]) {
    const list = { id, name: "team", timestamp: 0, version: 1, extra_admins: admins };
    ben.raw(ann, "grouplist", {
      ...list,
      generation: BigInt(generation + count),
      members: [...members, ...newcomers.slice(0, count)],
    });
  }
  await world.settle();
  for (const { team } of [ann, ben]) {
    assert.deepEqual(team.members, [ann.id, ben.id, ...newcomers]);
    assert.ok(team.generation > generation + 2);
  }
  assert.equal(cat.view, "kicked");
});

test("a request for an introduction, which the reference makes only once, waits until we have met its target", async (t) => {
  const world = await createTeam(t, ["ann", "ben", "cat"], 2);
  const [ann, ben, cat] = world.users;
  const dan = await world.add("dan");
  await world.meet(ben, dan);
  await ann.group("admin", { who: "ben" }).then(world.settle);
  await ben.group("invite", { who: "dan" }).then(world.settle);
  await ben.stop();
  await dan.group("join");
  dan.goOffline();
  await ben.start().then(world.settle);
  cat.client.introductions.request(dan.id, ann.id);
  await world.settle();
  await dan.comeBack().then(world.settle);
  assert.ok(cat.core.contacts.active(dan.id));
});
