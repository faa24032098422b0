// Real clients and a real relay in one process, under faults drawn from a seed. The same seed gives the same run.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createProfile } from "#dist/src/client/profile.js";
import { settingKey } from "#dist/src/client/settings.js";
import { DAY, HOUR, MINUTE, SECOND } from "#dist/src/common/clock.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { parseInvite } from "#dist/src/protocol/invite.js";
import { RelayCore } from "#dist/src/relay/core/relay.js";
import { makeSettings } from "#dist/src/relay/settings.js";
import { seededRandom } from "../support/basics.js";
import { checkOutcome } from "./invariants.js";
import { Machine } from "./machine.js";
import { dice, FaultyStore, VirtualClock } from "./world.js";

const NICKS = ["alice", "bob", "carol"];
const STEPS = 30;
/** More messages than a ratchet can skip. It is slow, so only one seed in forty has such bursts. */
const FLOOD = 90;
const [relayIdentity, ...identities] = ["relay", ...NICKS].map((nick) => createIdentity(nick, seededRandom(nick)));
const address = `waypost://127.0.0.1:1/${relayIdentity.publicIdentity.identity}`;
// A minute of virtual time with pings costs as much as one with messages.
const settings = makeSettings({ pinglimit: 3600 });

/** Faults under which no message may even be late. */
const GENTLE = {
  restart: async ({ machine }) => machine.stop(),
  crash: ({ machine, rolls }) => machine.crash(rolls.chance(0.5)),
  crashAtCommit({ machine, other, rolls, say }) {
    machine.planCrash({ commits: rolls.below(4), before: rolls.chance(0.5), powerCut: rolls.chance(0.5) });
    // Something to commit, on either side.
    const [from, to] = rolls.chance(0.5) ? [machine, other] : [other, machine];
    for (let count = rolls.pick([1, 6, 12]); count--; ) say(from, to);
  },
  disconnect: ({ machine }) => machine.disconnect(),
  partition({ machine }) {
    machine.partitioned = !machine.partitioned;
    machine.disconnect();
  },
  duplicate: ({ store, rolls }) => store.past.length && store.plant(rolls.pick(store.past)),
  reset: ({ machine, other }) => reset(machine, other),
  crossedReset({ machine, other }) {
    reset(machine, other);
    reset(other, machine);
  },
};

const HARSH = {
  lose: ({ store, rolls }) => (store.delayOf = () => (rolls.chance(0.3) ? Number.POSITIVE_INFINITY : 0)),
  reorder: ({ store, rolls }) =>
    (store.delayOf = () => (rolls.chance(0.4) ? 1 + rolls.below(rolls.pick([50, 20 * SECOND])) : 0)),
  behave: ({ store }) => (store.delayOf = () => 0),
  wipe: ({ store }) => store.blobs.clear(),
  sleep: ({ clock, rolls }) => clock.jump(rolls.pick([15 * MINUTE, 7 * HOUR, 2 * DAY, 8 * DAY])),
  skew: ({ machine, rolls }) => (machine.skew = rolls.pick([0, HOUR, -HOUR, 9 * DAY, -9 * DAY, 40 * DAY])),
  backUp({ machine }) {
    if (machine.alive) machine.backup = machine.readDisk();
  },
  restore: (world) => rollBack(world, true),
  snapshot: (world) => rollBack(world, false),
};

function reset(machine, other) {
  const contact = machine.alive && machine.client.core.contacts.active(other.id);
  if (contact) machine.client.resets.start(contact);
}

async function rollBack({ machine }, asCopy) {
  if (!machine.backup) return;
  await machine.stop();
  machine.writeDisk(machine.backup, asCopy);
  machine.rolledBack = true;
  machine.unwarned ||= !asCopy;
}

async function createWorld(seed, folder, plant) {
  const clock = new VirtualClock();
  const store = new FaultyStore(clock);
  const world = {
    clock,
    store,
    rolls: dice(seed),
    random: seededRandom(seed),
    relay: new RelayCore({ store, identity: relayIdentity, settings, clock }),
    /** `{ from, to, text, taken }` for each call of send; `taken` if it returned. */
    sent: [],
    /** The texts that any client has put into its log, in whatever past. */
    shown: new Set(),
    /** The first blob that each ratchet slot was given, and the machines that gave one another. */
    slots: new Map(),
    keyReusers: new Set(),
    /** The machines that have had to step over an empty slot of a ratchet. */
    steppers: new Set(),
    onStart(machine) {
      const { link, receipts } = machine.client.core;
      const moved = receipts.ratchetMoved.bind(receipts);
      receipts.ratchetMoved = (from, ratchet, placement) => {
        if (placement.missing) world.steppers.add(machine);
        moved(from, ratchet, placement);
      };
      const { postage } = link;
      link.postage = {
        subscribe: (...args) => postage.subscribe(...args),
        push(session, letter) {
          const first = world.slots.get(letter.rv) ?? letter.blob;
          const inRatchet = machine.alive && !["invite", "reset"].includes(letter.purpose);
          if (inRatchet) world.slots.set(letter.rv, first);
          if (inRatchet && Buffer.compare(first, letter.blob)) world.keyReusers.add(machine);
          return postage.push(session, letter);
        },
      };
      plant?.(machine.client);
    },
    onStop(machine) {
      for (const { text } of machine.client.core.events.read({ types: ["pm"], limit: 1e6 })) world.shown.add(text);
    },
  };
  world.machines = NICKS.slice(0, world.rolls.chance(0.2) ? 3 : 2).map(
    (nick) => new Machine(world, nick, join(folder, nick)),
  );
  for (const [i, machine] of world.machines.entries()) {
    machine.id = identities[i].publicIdentity.identity;
    mkdirSync(machine.folder);
    await createProfile(machine.folder, identities[i], { [settingKey("relay")]: address }, machine.options);
    await machine.start();
  }
  world.pairs = world.machines.flatMap((from) => world.machines.filter((to) => to !== from).map((to) => [from, to]));
  for (const [host, guest] of world.pairs)
    if (host.nick < guest.nick) guest.client.invites.accept(parseInvite(host.client.invites.create()));
  await clock.run(SECOND);
  return world;
}

function send(world, from, to) {
  if (!from.alive) return undefined;
  const { core, chat } = from.client;
  const message = { from, to, text: `${world.sent.length}`, taken: false };
  world.sent.push(message);
  chat
    .send(core.contacts.get(to.id), message.text)
    .then(() => core.db.durable())
    .then(() => (message.taken = from.alive && from.client.core === core));
  return message;
}

async function misbehave(world, faults, longest, log) {
  const { rolls, clock, pairs } = world;
  for (let step = 0; step < STEPS; step++) {
    const [machine, other] = rolls.pick(pairs);
    if (rolls.chance(0.5)) {
      const [name, fault] = rolls.pick(faults);
      log(`${name} ${machine.nick}`);
      await fault({ ...world, machine, other, say: (from, to) => send(world, from, to) });
    } else {
      await machine.start();
      const count = rolls.pick([1, 1, 1, 2, 3, rolls.chance(0.3) ? longest : 12]);
      log(`${machine.nick} sends ${count} to ${other.nick} from ${world.sent.length}`);
      for (let i = 0; i < count; i++) send(world, machine, other);
    }
    await clock.run(rolls.pick([0, 5, 30, 100, SECOND, 12 * SECOND]));
  }
}

/** Ends the faults, and lets time pass, in growing steps, until every outbox is empty. */
async function recover(world, log) {
  const { clock, machines, store } = world;
  store.delayOf = () => 0;
  for (const machine of machines) {
    machine.partitioned = false;
    machine.planCrash(undefined);
    await machine.start();
    machine.client.core.waits.retryNow();
  }
  const done = () =>
    machines.every(
      ({ client: { core } }) => !core.db.get("SELECT 1 FROM outbox WHERE kind = 'message'") && !core.receiver.holding,
    );
  for (const pause of [0, 0, 11 * MINUTE, HOUR, HOUR, 3 * HOUR, ...Array(16).fill(13 * HOUR)]) {
    log(`recovering, ${pause / HOUR} h later`);
    clock.jump(pause);
    await clock.run(SECOND);
    await clock.run(40 * SECOND, done);
    if (done()) return;
  }
  assert.fail("messages are still unconfirmed a week after the faults stopped");
}

/**
 * Runs one seed and throws if an invariant breaks. `plant(client)` may put a bug into each client as it starts, and
 * `log` gets each step. Returns a digest of everything that reached the relay.
 */
export async function simulate(seed, { plant, log = () => {} } = {}) {
  // Memory, where there is such a folder, since closing a database syncs it.
  const folder = mkdtempSync(join(existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "waypost-"));
  const world = await createWorld(seed, folder, plant);
  try {
    const gentle = seed % 3 === 0;
    // Each run has a few kinds of fault, and so many of each.
    const kinds = Object.entries(gentle ? GENTLE : { ...GENTLE, ...HARSH });
    const faults = kinds.filter(([name]) => name === "backUp" || name === "restart" || world.rolls.chance(0.5));
    await misbehave(world, faults, seed % 40 ? 12 : FLOOD, log);
    await recover(world, log);
    const lastWords = world.pairs.map(([from, to]) => send(world, from, to));
    await recover(world, log);
    for (const machine of world.machines) {
      machine.log = machine.client.core.events.read({ outgoing: true, limit: 1e6 });
      world.onStop(machine);
    }
    checkOutcome(world, lastWords, gentle);
    return world.store.past
      .reduce((hash, { rv, data }) => hash.update(rv).update(data), createHash("sha256"))
      .digest("hex");
  } catch (error) {
    for (const { nick, client } of world.machines) {
      for (const event of client?.core.events.read({ outgoing: true, limit: 1e6 }) ?? [])
        log(`${nick}: ${JSON.stringify({ ...event, from: undefined, to: undefined })}`);
    }
    for (const { nick, client } of world.machines) {
      const stuck = client?.core.db.all("SELECT kind, state, command, message, position, repeats FROM outbox") ?? [];
      for (const row of stuck) log(`${nick}'s outbox: ${Object.values(row).join(" ")}`);
    }
    error.message = `seed ${seed} (replay it with: node test/simulation/run.js ${seed}): ${error.message}`;
    throw error;
  } finally {
    for (const machine of world.machines) await machine.stop();
    rmSync(folder, { recursive: true });
  }
}
