// Real clients in this process, on real profiles, talking to a real relay.
import { Handle, withLock } from "#dist/src/api/handle.js";
import { libraryFor } from "#dist/src/api/library.js";
import { enrol } from "#dist/src/client/enrol.js";
import { tempDir } from "./basics.js";

/**
 * A connected client with every library method (`send`, `contact.show`, …), and also:
 * - `id`, `nick`, `profile`; `client` and `core`, its insides
 * - `next(type, match)`: waits for the next event of that type not taken yet; `all(type)`: every one so far
 * - `settle()`: waits until nothing more is waiting for it or from it
 * - `stop()`, `start()`, `restart()`
 * `options` are those of `openClient`, such as a clock. It is closed after the test, if there is a `t`.
 */
export async function testClient(t, relay, nick, { profile = tempDir(), existing = false, ...options } = {}) {
  if (!existing) await withLock(profile, () => enrol(profile, { nick, relay: relay.address, trust: true }, options));
  let handle;
  const taken = {};
  const user = {
    nick,
    profile,
    async start() {
      handle = await Handle.open(profile, { ...options, stayConnected: true });
      const { client } = handle;
      return Object.assign(user, libraryFor(handle), { client, core: client.core, id: client.core.id });
    },
    stop: () => handle.close(true),
    async restart() {
      await user.stop();
      return user.start();
    },
    async next(type, match = () => true) {
      for (;;) {
        const query = { types: [type], after: taken[type], limit: 1, wait: true };
        const [event] = await user.event.next(query, { timeout: 60 }).catch((error) => {
          throw new Error(
            `${nick} got no ${type} event: ${error.message}; warnings: ${JSON.stringify(user.all("warning"))}`,
          );
        });
        taken[type] = event.seq;
        if (match(event)) return event;
      }
    },
    all: (type) => user.core.events.read({ types: type && [type], limit: 1e6 }),
    settle: () => user.core.waits.settle({ signal: AbortSignal.timeout(60_000), patient: true }),
  };
  t?.after(user.stop);
  return user.start();
}

/** Makes two running clients each other's contacts. */
export async function meet(host, guest) {
  const { text } = await host.invite();
  await guest.accept({ text });
  await Promise.all([
    host.next("contact", ({ from }) => from === guest.id),
    guest.next("contact", ({ from }) => from === host.id),
  ]);
}

/** Running clients, the first of whom is a contact of all the others. */
export async function testClients(t, relay, nicks, options) {
  const users = await Promise.all(nicks.map((nick) => testClient(t, relay, nick, options)));
  for (const guest of users.slice(1)) await meet(users[0], guest);
  return users;
}

/** Waits until these running clients have nothing more to say to each other. */
export async function quiet(...users) {
  const received = () => users.reduce((sum, { core }) => sum + core.inbox.received, 0);
  for (let before = -1; before !== received(); ) {
    before = received();
    for (const user of [...users, ...users]) await user.settle();
  }
}

/** The system's clock, which `skip(ms)` moves ahead. Timers that are already set keep their real time. */
export function skippingClock(base) {
  let offset = 0;
  return {
    now: () => base.now() + offset,
    after: base.after,
    skip(ms) {
      offset += ms;
    },
  };
}
