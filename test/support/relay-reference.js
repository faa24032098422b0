import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, tempDir } from "./basics.js";
import { Child } from "./relay-child.js";

/** The path of a stock `brserver`, Bison Relay's own relay, and the test options that skip a test without one. */
export const BRSERVER = process.env.BRSERVER;
export const needsBrserver = { skip: !BRSERVER && "BRSERVER names no relay" };

/**
 * Runs the relay that `BRSERVER` names, free and on loopback, until the test ends; `t` may be undefined. `sections`
 * adds to its configuration, as in `{ policy: { maxmsgsizeversion: 1 } }`. Like `relayProcess`, it has `address` (a
 * bare HOST:PORT), `listen`, `root`, `pid`, `log()`, `stop(signal)`, `kill()`, `start()` and `restart()`.
 */
export async function referenceRelay(t, sections = {}) {
  const root = tempDir();
  const listen = `127.0.0.1:${await freePort()}`;
  const ini = {
    "": { root, routedmessages: join(root, "routedmessages"), paidrvs: join(root, "paidrvs"), listen },
    ...sections,
    log: { logfile: join(root, "brserver.log"), profiler: "", ...sections.log },
    // Its default rate is one that its own clients refuse.
    payment: { scheme: "free", pushrateatoms: 0.1, ...sections.payment },
  };
  const lines = Object.entries(ini).flatMap(([section, values]) => [
    section && `[${section}]`,
    ...Object.entries(values).map(([key, value]) => `${key} = ${value}`),
  ]);
  const config = join(root, "brserver.conf");
  writeFileSync(config, `${lines.join("\n")}\n`);

  const child = new Child();
  const relay = {
    root,
    listen,
    address: listen,
    log: () => child.log,
    async start() {
      await child.start(BRSERVER, ["-cfg", config], (output) => output.includes("Listening on"));
      return Object.assign(relay, { pid: child.pid });
    },
    stop: (signal = "SIGINT") => child.stop(signal),
    kill: () => child.stop("SIGKILL"),
    restart: () => relay.kill().then(relay.start),
  };
  t?.after(relay.kill);
  return relay.start();
}
