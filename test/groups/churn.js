// Random joins, kicks, parts, changes of role and outages, drawn from a seed.
// Usage: churn.js SEED replays one seed step by step; churn.js FIRST COUNT runs many and lists those that fail.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { HOUR, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { WaypostError } from "#dist/src/common/errors.js";
import { createWorld } from "./world.js";

const NICKS = ["ann", "ben", "cat", "dan", "eve"];
const STEPS = 40;

/** Each acts on what one user knows at the time, online or not, and is refused if that forbids it. */
const ACTIONS = {
  invite: ({ groups, core }, other) => groups.invite("team", core.contacts.find(other.id)),
  join({ groups, core }) {
    // A member who names the inviter asks to have their list replaced, even by a stale one.
    const { status, invitedBy } = groups.details("team");
    groups.join("team", status === "invited" ? core.contacts.get(invitedBy) : undefined);
  },
  kick: ({ groups }, other) => groups.kick("team", other.id),
  part: ({ groups }) => groups.part("team"),
  promote: ({ groups }, other) => groups.setAdmin("team", other.id, true),
  demote: ({ groups }, other) => groups.setAdmin("team", other.id, false),
  handOver: ({ groups }, other) => groups.setOwner("team", other.id),
};
const WEIGHTS = { invite: 12, join: 12, kick: 4, part: 1, promote: 4, demote: 1, handOver: 2 };
const DECK = Object.entries(WEIGHTS).flatMap(([name, weight]) => Array(weight).fill(name));

const isIn = ({ client }) => client.groups.list().some(({ status }) => status === "member");

function act({ users, rolls }, log, withRoles) {
  for (let tries = 0; tries < 50; tries++) {
    const [name, user, other] = [rolls.pick(DECK), rolls.pick(users), rolls.pick(users)];
    if (!user.alive || user === other) continue;
    const team = isIn(user) ? user.team : undefined;
    if (!withRoles && (/mote|handOver/.test(name) || (name === "kick" && team?.admins.includes(other.id)))) continue;
    if (name === "join" && user.client.groups.list()[0]?.status === "joining") continue;
    if (/kick|part/.test(name) && team?.members.length < 3) continue;
    if (name === "invite" && [...(team?.members ?? []), ...(team?.invited ?? [])].includes(other.id)) continue;
    try {
      ACTIONS[name](user.client, other);
      return log(`${user.nick}: ${name} ${/join|part/.test(name) ? "" : other.nick} -> ${user.view}`);
    } catch (error) {
      if (!(error instanceof WaypostError)) throw error;
    }
  }
}

async function disturb({ users, rolls }, log) {
  const user = rolls.pick(users);
  const away = user.partitioned || !user.alive;
  const what = away ? "comeBack" : rolls.pick(["goOffline", "goOffline", "stop", "crash"]);
  log(`${user.nick}: ${what}`);
  await user[what]();
}

async function recover(world) {
  for (const user of world.users) await user.comeBack();
  for (const pause of [0, 2 * MINUTE, 15 * MINUTE, 2 * HOUR]) {
    world.clock.jump(pause);
    await world.settle();
  }
}

/** Throws unless all who remain hold one list, which names exactly them, and each hears all the others. Returns their number. */
export async function churn(seed, log = () => {}) {
  const world = await createWorld(NICKS, seed);
  const { users, rolls, clock } = world;
  const withRoles = seed % 2 === 1;
  try {
    await world.meet(users[0], ...users.slice(1));
    users[0].client.groups.create("team");
    await world.admit(users[0], users[1], users[2]);
    for (const { id } of users.slice(1, 3)) users[0].client.groups.setAdmin("team", id, true);
    await world.meet(users[1], users[3]);
    await world.meet(users[2], users[4]);
    for (let step = 0; step < STEPS; step++) {
      await (rolls.chance(0.7) ? act : disturb)(world, log, withRoles);
      await clock.run(rolls.pick([0, 0, 20, 100, SECOND]));
    }
    await recover(world);
    // One who was admitted by an admin who had just lost that rank learns of it by writing to the group.
    for (let round = 0; withRoles && round < 2; round++) {
      for (const user of users.filter(isIn)) await user.group("send", { text: "anyone?" });
      await recover(world);
    }

    const remaining = users.filter(isIn);
    for (const user of users.filter(({ client }) => client.groups.list().length))
      log(`${user.nick} ends with ${user.team.generation}: ${user.view}`);
    const lists = remaining.map(({ team: { members, admins, generation } }) => ({ members, admins, generation }));
    for (const list of lists) {
      assert.deepEqual(list, lists[0], "the members' lists differ");
      assert.deepEqual(list.members.toSorted(), remaining.map(({ id }) => id).sort(), "the list is not who is in");
    }
    for (const user of remaining) await user.group("send", { text: user.nick });
    await world.settle();
    for (const user of remaining) {
      const others = remaining.filter((other) => other !== user).map(({ nick }) => nick);
      assert.deepEqual(
        user.heard.filter((text) => text !== "anyone?").sort(),
        others,
        `${user.nick} does not hear everyone`,
      );
    }
    return remaining.length;
  } catch (error) {
    error.message = `seed ${seed} (replay it with: node test/groups/churn.js ${seed}): ${error.message}`;
    throw error;
  } finally {
    await world.close();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [first = 0, count] = process.argv.slice(2).map(Number);
  let failed = 0;
  for (let seed = first; seed < first + (count ?? 1); seed++) {
    await churn(seed, count ? undefined : console.log).catch((error) => {
      failed++;
      console.log(count ? error.message.split("\n")[0] : error);
    });
  }
  console.log(`${(count ?? 1) - failed} passed, ${failed} failed`);
  process.exitCode = failed ? 1 : 0;
}
