import { setMaxListeners } from "node:events";
import { Alarm, type Clock, MINUTE } from "../common/clock.js";
import { messageOf, WaypostError } from "../common/errors.js";
import type { Random } from "../crypto/primitives.js";
import type { FullIdentity } from "../protocol/identity.js";
import type { Id } from "../protocol/json/codec.js";
import { type Database, isStorageFault } from "../storage/database.js";
import { Changes } from "./changes.js";
import { ContactBook } from "./contacts/book.js";
import { Inbox } from "./delivery/inbox.js";
import { type Dial, Link } from "./delivery/link.js";
import { Lookahead } from "./delivery/lookahead.js";
import { Outbox } from "./delivery/outbox.js";
import { Pusher } from "./delivery/pusher.js";
import { Ratchets } from "./delivery/ratchets.js";
import { Receipts } from "./delivery/receipts.js";
import { Receiver } from "./delivery/receiver.js";
import { Spool } from "./delivery/spool.js";
import { Subscriptions } from "./delivery/subscriptions.js";
import { EventLog } from "./events.js";
import { Hook } from "./hook.js";
import { Limits } from "./limits.js";
import { Notices } from "./notices.js";
import type { Profile } from "./profile.js";
import { Settings } from "./settings.js";
import type { Values } from "./values.js";
import { Waits } from "./waits.js";

/** The world outside the profile. */
export interface Environment {
  clock: Clock;
  random: Random;
  dial: Dial;
  /** Takes the place of the profile's `proxy` setting. */
  proxy?: string;
}

/** What every feature is built on: storage, the event log, contacts, and delivery in both directions. */
export class Core {
  readonly folder: string;
  readonly db: Database;
  readonly values: Values;
  readonly me: FullIdentity;
  readonly id: Id;
  readonly clock: Clock;
  readonly random: Random;

  /** Once for each connection, after what was waiting at the relay has been handled. Runs in a transaction. */
  readonly onOnline = new Hook();
  /** After `onOnline`, then every minute while connected: the place for retries and expiry. Runs in a transaction. */
  readonly onTick = new Hook();
  /** The profile turned out to be an old copy of itself: work that it shows as pending may be done. In a transaction. */
  readonly onRestored = new Hook();
  /** A feature adds its keys to what `status` shows. */
  readonly onStatus = new Hook<[status: Record<string, unknown>]>();

  readonly changes = new Changes();
  readonly notices = new Notices(this.changes);
  readonly waits = new Waits(this);
  readonly settings: Settings;
  readonly limits: Limits;
  readonly events: EventLog;
  readonly contacts: ContactBook;
  readonly link: Link;
  readonly spool: Spool;
  readonly ratchets: Ratchets;
  readonly lookahead: Lookahead;
  readonly subscriptions: Subscriptions;
  readonly inbox: Inbox;
  readonly receiver: Receiver;
  readonly receipts: Receipts;
  readonly outbox: Outbox;
  readonly pusher: Pusher;

  /** What last went wrong in the background, until the next tick. */
  trouble: string | undefined;
  #closing = new AbortController();
  #alarms: Alarm[] = [];
  #tasks = new Set<Promise<void>>();
  #online = false;

  constructor(profile: Profile, environment: Environment) {
    ({ folder: this.folder, db: this.db, values: this.values, me: this.me } = profile);
    ({ clock: this.clock, random: this.random } = environment);
    setMaxListeners(0, this.closing);
    this.id = this.me.publicIdentity.identity;
    this.settings = new Settings(this.values);
    this.limits = new Limits(this.db, this.clock);
    this.events = new EventLog(this);
    this.contacts = new ContactBook(this);
    this.link = new Link(this, environment);
    this.spool = new Spool(this);
    this.ratchets = new Ratchets(this);
    this.subscriptions = new Subscriptions(this);
    this.lookahead = new Lookahead(this);
    this.inbox = new Inbox(this);
    this.receiver = new Receiver(this);
    this.receipts = new Receipts(this);
    this.outbox = new Outbox(this);
    this.pusher = new Pusher(this);

    const tick = this.alarm(() => {
      if (!this.#online) return;
      tick.within(MINUTE);
      this.trouble = undefined;
      this.#runChores(this.onTick);
    });
    this.link.onConnect.add((session) => {
      this.#online = false;
      this.background(async () => {
        await this.inbox.catchUp(session);
        if (this.link.session !== session) return;
        this.#online = true;
        tick.within(MINUTE);
        this.#runChores(this.onOnline, this.onTick);
      });
    });
    this.link.onDisconnect.add(() => {
      this.#online = false;
    });
  }

  /** Aborts when the client closes. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Connected, and what was waiting at the time has been handled. */
  get online(): boolean {
    return this.#online;
  }

  /** Some `background` work has not ended. */
  get busy(): boolean {
    return this.#tasks.size > 0;
  }

  /** A timer that stops with the client, and whose failure shows in `status`. */
  alarm(task: () => void): Alarm {
    const alarm = new Alarm(this.clock, () => {
      try {
        task();
      } catch (error) {
        this.trouble = messageOf(error);
      }
    });
    this.#alarms.push(alarm);
    return alarm;
  }

  /** Runs work that `waits.settle` and `close` wait for, so it must end by itself, and promptly once `closing` aborts. */
  background(work: () => Promise<void>): void {
    const task = work()
      .catch((error) => {
        if (!this.closing.aborted) this.trouble = messageOf(error);
      })
      .finally(() => {
        this.#tasks.delete(task);
        this.changes.notify();
      });
    this.#tasks.add(task);
  }

  /** Handles outside input in a savepoint. If that throws, its changes are undone and a warning names `what`. */
  attempt(what: string, from: Id | undefined, work: () => void): void {
    try {
      this.db.transaction(work);
    } catch (error) {
      if (isStorageFault(error)) throw error;
      this.events.warn(`dropped ${what}: ${messageOf(error)}`, from);
    }
  }

  async close(): Promise<void> {
    this.#closing.abort(new WaypostError("closed", "the client is closed"));
    this.changes.notify();
    for (const alarm of this.#alarms) alarm.stop();
    await this.inbox.close();
    await this.link.close();
    await Promise.all(this.#tasks);
    this.pusher.close();
    await this.db.close();
  }

  /** One feature's failure must not undo the others' chores. */
  #runChores(...hooks: Hook[]): void {
    const guard = (chore: () => void) => {
      try {
        this.db.transaction(chore);
      } catch (error) {
        if (isStorageFault(error)) throw error;
        this.trouble = messageOf(error);
      }
    };
    this.db.transaction(() => {
      for (const hook of hooks) hook.runGuarded(guard);
    });
  }
}
