// One user's computer: a real client on a real profile, with a power switch.
import {
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { openClient } from "#dist/src/client/client.js";
import { streamPair, unreachable } from "./world.js";

/** A journal gets a new salt whenever it starts over, which it does only after a sync of the database. */
function journalMark(fd) {
  const header = Buffer.alloc(32);
  readSync(fd, header, 0, 32, 0);
  return { salt: header.toString("hex", 16, 24), size: fstatSync(fd).size };
}

export class Machine {
  client;
  /** Its clock less the world's. */
  skew = 0;
  partitioned = false;
  #connections = [];
  #synced;
  /** What the disk held at the instant of a crash. */
  #wreck;
  #crashPlan;

  constructor(world, nick, folder) {
    Object.assign(this, { world, nick, folder, database: join(folder, "profile.db") });
    const { clock, rolls, random } = world;
    this.options = {
      random,
      clock: { now: () => clock.now() + this.skew, after: clock.after },
      sync: (fd) => {
        const mark = journalMark(fd);
        return new Promise((resolve) =>
          clock.after(rolls.below(8), () => {
            if (!this.#wreck) this.#synced = mark;
            resolve();
          }),
        );
      },
      dial: async () => {
        if (this.partitioned || this.#wreck) throw unreachable();
        const pair = streamPair(clock, rolls);
        this.#connections.push(pair);
        world.relay.accept(pair.far);
        return pair.near;
      },
    };
  }

  /** Running, and not in the instants between a crash and its clearing up. */
  get alive() {
    return Boolean(this.client) && !this.#wreck;
  }

  async start() {
    if (this.#wreck) await this.stop();
    if (this.client) return;
    this.client = await openClient(this.folder, this.options);
    const { db, link } = this.client.core;
    db.connection.pragma("wal_autocheckpoint = 0");
    db.connection.pragma("wal_checkpoint(TRUNCATE)");
    this.#synced = undefined;
    const transaction = db.transaction.bind(db);
    db.transaction = (work) => {
      const plan = db.connection.inTransaction ? undefined : this.#crashPlan;
      const now = plan && plan.commits-- === 0;
      if (now && plan.before) this.crash(plan.powerCut);
      const result = transaction(work);
      if (now) this.crash(plan.powerCut);
      return result;
    };
    this.world.onStart(this);
    link.start();
  }

  async stop() {
    const { client } = this;
    if (!client) return;
    this.#crashPlan = undefined;
    this.world.onStop(this);
    await this.world.clock.await(client.core.close());
    this.client = undefined;
    if (this.#wreck) this.writeDisk(this.#wreck);
    this.#wreck = undefined;
  }

  disconnect() {
    for (const pair of this.#connections.splice(0)) pair.cut();
  }

  /** Crashes just before or just after a later commit. */
  planCrash(plan) {
    this.#crashPlan = plan;
  }

  /** A power cut also loses the commits that were not synced. */
  crash(powerCut) {
    if (!this.alive) return;
    this.#wreck = this.readDisk();
    if (powerCut && this.#wreck.journal.length) {
      const fd = openSync(`${this.database}-wal`, "r");
      const kept = journalMark(fd).salt === this.#synced?.salt ? this.#synced.size : 0;
      closeSync(fd);
      this.#wreck.journal = this.#wreck.journal.subarray(0, kept);
    }
    for (const pair of this.#connections.splice(0)) pair.die();
  }

  readDisk() {
    const journal = `${this.database}-wal`;
    return {
      database: readFileSync(this.database),
      journal: existsSync(journal) ? readFileSync(journal) : Buffer.alloc(0),
    };
  }

  /** In place, as a snapshot comes back, unless `asCopy`. */
  writeDisk({ database, journal }, asCopy = false) {
    writeFileSync(asCopy ? `${this.database}.copy` : this.database, database);
    if (asCopy) renameSync(`${this.database}.copy`, this.database);
    if (journal.length) writeFileSync(`${this.database}-wal`, journal);
    else rmSync(`${this.database}-wal`, { force: true });
  }
}
