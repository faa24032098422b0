// Real clients and a real relay on the simulator's clock and network, so that every race here can be staged exactly.
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { perform } from "#dist/src/api/perform.js";
import { createProfile } from "#dist/src/client/profile.js";
import { settingKey } from "#dist/src/client/settings.js";
import { SECOND } from "#dist/src/common/clock.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { parseInvite } from "#dist/src/protocol/invite.js";
import { RelayCore } from "#dist/src/relay/core/relay.js";
import { makeSettings } from "#dist/src/relay/settings.js";
import { Machine } from "../simulation/machine.js";
import { dice, FaultyStore, VirtualClock } from "../simulation/world.js";
import { seededRandom } from "../support/basics.js";

const identities = new Map();
const identityOf = (nick) =>
  identities.get(nick) ?? identities.set(nick, createIdentity(nick, seededRandom(nick))).get(nick);

class User extends Machine {
  get core() {
    return this.client.core;
  }

  /** Runs the operation `group.NAME`, and gives it no more time than it needs. */
  group(name, params = {}) {
    return this.world.clock.await(perform(this.client, `group.${name}`, { group: "team", ...params }));
  }

  /** Sends any message, as a client that keeps to no rule could. */
  raw(to, command, payload) {
    this.core.outbox.send(to.id, command, payload);
  }

  events(type) {
    return this.core.events.read({ types: [type], limit: 1e6 });
  }

  get heard() {
    return this.events("group-message").map(({ text }) => text);
  }

  get team() {
    return this.client.groups.details("team");
  }

  /** The members' nicks, with `*` for the owner and `+` for an admin. */
  get view() {
    const { members, admins, status } = this.team;
    const nick = (id) => this.world.users.find((user) => user.id === id)?.nick ?? "?";
    const mark = (id, i) => (i === 0 ? "*" : admins.includes(id) ? "+" : "");
    return status === "member" ? members.map((id, i) => mark(id, i) + nick(id)).join(" ") : status;
  }

  goOffline() {
    this.partitioned = true;
    this.disconnect();
  }

  async comeBack() {
    this.partitioned = false;
    await this.start();
    this.core.waits.retryNow();
  }
}

/** Users who have not met. Close it when done. */
export async function createWorld(nicks, seed = 0) {
  const folder = mkdtempSync(join(existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "waypost-"));
  const clock = new VirtualClock();
  const store = new FaultyStore(clock);
  const identity = identityOf("relay");
  const relay = { [settingKey("relay")]: `waypost://127.0.0.1:1/${identity.publicIdentity.identity}` };
  const world = {
    clock,
    store,
    rolls: dice(seed),
    random: seededRandom(seed),
    relay: new RelayCore({ store, identity, settings: makeSettings({ pinglimit: 3600 }), clock }),
    onStart() {},
    onStop() {},
    users: [],
    async add(nick) {
      const user = new User(world, nick, join(folder, nick));
      user.id = identityOf(nick).publicIdentity.identity;
      mkdirSync(user.folder);
      await createProfile(user.folder, identityOf(nick), relay, user.options);
      await user.start();
      world.users.push(user);
      return user;
    },
    /** Lets time pass until a whole second has brought the relay nothing. */
    async settle() {
      for (let before = -1; before !== store.past.length; await clock.run(SECOND)) before = store.past.length;
    },
    async meet(host, ...guests) {
      for (const guest of guests) guest.client.invites.accept(parseInvite(host.client.invites.create()));
      await world.settle();
    },
    async admit(admin, ...guests) {
      for (const guest of guests) await admin.group("invite", { who: guest.id });
      await world.settle();
      for (const guest of guests) await guest.group("join");
      await world.settle();
    },
    async close() {
      for (const user of world.users) await user.stop();
      rmSync(folder, { recursive: true });
    },
  };
  for (const nick of nicks) await world.add(nick);
  return world;
}

/** A world in which the first user knows all the others, and owns "team" with the next `size - 1` in it. */
export async function createTeam(t, nicks, size = nicks.length) {
  const world = await createWorld(nicks);
  t.after(world.close);
  const [owner, ...others] = world.users;
  await world.meet(owner, ...others);
  world.id = owner.client.groups.create("team");
  for (const guest of others.slice(0, size - 1)) await world.admit(owner, guest);
  return world;
}

/** The different views that these users have. */
export const views = (...users) => [...new Set(users.map(({ view }) => view))];

/** Keeps what `from` pushes to `to` at the relay's door until the returned function is called. */
export function delay(from, to) {
  const { link } = from.core;
  const { store } = from.world;
  const { postage } = link;
  const kept = [];
  let keeping = true;
  link.postage = {
    subscribe: (...args) => postage.subscribe(...args),
    push: async (session, letter) =>
      keeping && letter.peer === to.id ? kept.push(letter) : postage.push(session, letter),
  };
  return () => {
    keeping = false;
    for (const { rv, blob } of kept) store.plant({ rv, data: Buffer.from(blob) });
    return from.world.settle();
  };
}
