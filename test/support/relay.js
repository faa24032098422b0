import { fileURLToPath } from "node:url";
import { systemClock } from "#dist/src/common/clock.js";
import { randomBytes } from "#dist/src/crypto/primitives.js";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { RelaySession } from "#dist/src/protocol/session/relay-session.js";
import { startRelay } from "#dist/src/relay/index.js";
import { dial } from "#dist/src/transport/dial.js";
import { tempDir } from "./basics.js";
import { Child } from "./relay-child.js";

export const WAYPOST = fileURLToPath(new URL("../../dist/bin/waypost.cjs", import.meta.url));

/** The settings that bring a relay back on the ports that it had. */
function samePorts({ listen, ws }) {
  return listen ? { listen, ...(ws && { ws: new URL(ws).host }) } : {};
}

const placesOf = ({ address, listen, ws, wss, metrics }) => ({ address, listen, ws, wss, metrics });

/**
 * A relay in this process, on a free port and a new folder, closed after the test. `settings` are those of `--set`.
 * It has `address`, `listen`, `ws`, `metrics` and `root`; `stop()`; and `start(more)` and `restart(more)`, which keep
 * the ports and the folder and take changes to the settings.
 */
export async function testRelay(t, settings = {}) {
  let running;
  const relay = {
    root: settings.root ?? tempDir(),
    async start(more = {}) {
      settings = { loglevel: "silent", listen: "127.0.0.1:0", ...settings, ...samePorts(relay), ...more };
      running = await startRelay({ root: relay.root, settings });
      return Object.assign(relay, placesOf(running));
    },
    stop: () => running?.close(),
    reload: () => running.reload(),
    async restart(more) {
      await relay.stop();
      return relay.start(more);
    },
  };
  t.after(relay.stop);
  return relay.start();
}

/**
 * Like `testRelay`, but the real `waypost relay` as a child process. It also has `pid`, `log()`, `kill()` for a
 * SIGKILL, and `stop(signal)`, which gives the exit status; `restart` kills it. `wrapper` is a command to run it under,
 * and `t` may be undefined. The child never outlives this process.
 */
export async function relayProcess(t, settings = {}, { wrapper = [] } = {}) {
  const child = new Child();
  const relay = {
    root: settings.root ?? tempDir(),
    log: () => child.log,
    async start(more = {}) {
      settings = { listen: "127.0.0.1:0", ...settings, ...samePorts(relay), ...more };
      const flags = Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
      const [command, ...args] = [...wrapper, process.execPath, WAYPOST, "--json", "relay", "--root", relay.root];
      const line = await child.start(command, [...args, ...flags], (output) => output.endsWith("\n"));
      return Object.assign(relay, placesOf(JSON.parse(line)), { pid: child.pid });
    },
    stop: (signal = "SIGTERM") => child.stop(signal),
    kill: () => relay.stop("SIGKILL"),
    async restart(more) {
      await relay.kill();
      return relay.start(more);
    },
  };
  t?.after(relay.kill);
  return relay.start();
}

export const newRv = () => randomBytes(32).toString("hex");

/**
 * A `RelaySession` that trusts any relay and is closed after the test, if there is a `t`. Unless `onDelivery` is
 * given, deliveries gather in `inbox`, unacknowledged, and `take(count)` waits for the next ones.
 */
export async function openSession(t, address, { stream, ...options } = {}) {
  const inbox = [];
  let arrived = () => {};
  const parsed = address && parseAddress(address);
  const session = await RelaySession.open(stream ?? (await dial(parsed)), {
    trust() {},
    token: parsed?.token,
    clock: systemClock,
    random: randomBytes,
    onDelivery(delivery) {
      inbox.push(delivery);
      arrived();
    },
    ...options,
  });
  t?.after(() => session.close());
  async function take(count = 1) {
    while (inbox.length < count) {
      await new Promise((resolve, reject) => {
        arrived = resolve;
        session.closed.then(reject);
      });
    }
    return inbox.splice(0, count);
  }
  return Object.assign(session, { inbox, take });
}
