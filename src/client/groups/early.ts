import { DAY, HOUR } from "../../common/clock.js";
import { malformed } from "../../common/errors.js";
import { decode, encode, type Id } from "../../protocol/json/codec.js";
import { type Command, messages, type Payload } from "../../protocol/messages.js";
import type { Contact } from "../contacts/book.js";
import type { Core } from "../core.js";
import type { MessageContext } from "../delivery/receiver.js";

/** What we hold for one contact, in all groups together. */
const MAX_HELD = 1000;
const MAX_HELD_BYTES = 32 * 1024 * 1024;
const HOLD_FOR = 7 * DAY;
const OVERDUE_AFTER = HOUR;

/** A handler's answer when a list that is still on its way may give the message its meaning. */
export const EARLY = "early";
export type Verdict = typeof EARLY | undefined;

export interface Arrival extends MessageContext {
  from: Contact;
  /** It has been held. */
  again?: boolean;
  /** It has been held for so long that the list is unlikely to come. True once. */
  overdue?: boolean;
}

export type GroupCommand = Extract<Command, `group${string}`>;
type GroupHandler<C extends GroupCommand> = (payload: Payload<C>, arrival: Arrival) => Verdict;

interface Row {
  id: number;
  sender: Id;
  command: GroupCommand;
  time: number;
  late: number;
}

const COLUMNS = "id, sender, command, time, late";
const SCHEMA = `
  CREATE TABLE group_early (id INTEGER PRIMARY KEY, grp TEXT NOT NULL, sender TEXT NOT NULL, command TEXT NOT NULL,
    time INTEGER NOT NULL, late INTEGER NOT NULL, since INTEGER NOT NULL, overdue INTEGER NOT NULL,
    size INTEGER NOT NULL, payload BLOB NOT NULL);
  CREATE INDEX group_early_by_group ON group_early (grp);
  CREATE INDEX group_early_by_sender ON group_early (sender, size)`;

/** Members' messages travel apart, so one can overtake the list that it depends on. It is tried again after each list. */
export class Early {
  #handlers = new Map<GroupCommand, GroupHandler<never>>();

  constructor(private readonly core: Core) {
    const { db, clock } = core;
    db.migrate("group-early", [SCHEMA]);
    core.onTick.add(() => {
      db.run("DELETE FROM group_early WHERE since < ?", clock.now() - HOLD_FOR);
      const due = `SELECT ${COLUMNS} FROM group_early WHERE NOT overdue AND since < ? ORDER BY id`;
      for (const row of db.all<Row>(due, clock.now() - OVERDUE_AFTER))
        if (!this.#retry(row, true)) db.run("UPDATE group_early SET overdue = 1 WHERE id = ?", row.id);
    });
    core.contacts.onRemoved.add(({ id }) => db.run("DELETE FROM group_early WHERE sender = ?", id));
  }

  on<C extends GroupCommand>(command: C, handler: GroupHandler<C>): void {
    this.#handlers.set(command, handler);
    this.core.receiver.on(command, (payload, from, context) => {
      const about: Payload<GroupCommand> = payload;
      const { id } = "newgrouplist" in about ? about.newgrouplist : about;
      if (handler(payload, { ...context, from }) === EARLY)
        this.#hold(id, from.id, command, encode(messages[command], payload), context);
      else if (command !== "groupmessage") this.#release(id);
    });
  }

  #hold(group: Id, sender: Id, command: GroupCommand, payload: Uint8Array, { time, late }: MessageContext): void {
    const { db, clock } = this.core;
    const full = "SELECT count(*) >= ? OR total(size) + ? > ? FROM group_early WHERE sender = ?";
    if (db.value(full, MAX_HELD, payload.length, MAX_HELD_BYTES, sender))
      throw malformed("too much of theirs is waiting for a group's member list");
    const values = [group, sender, command, time, Number(late), clock.now(), payload.length, payload];
    db.run("INSERT INTO group_early VALUES (NULL, ?, ?, ?, ?, ?, ?, 0, ?, ?)", ...values);
  }

  #release(group: Id): void {
    const held = `SELECT ${COLUMNS} FROM group_early WHERE grp = ? ORDER BY id`;
    // After each list we start again, since it may admit what came before it.
    while (this.core.db.all<Row>(held, group).some((row) => this.#retry(row) && row.command !== "groupmessage"));
  }

  /** Says whether it is done with. */
  #retry({ id, sender, command, time, late }: Row, overdue = false): boolean {
    const { db, contacts } = this.core;
    const bytes = db.value("SELECT payload FROM group_early WHERE id = ?", id) as Uint8Array;
    const arrival = { from: contacts.get(sender) as Contact, time, late: Boolean(late), again: true, overdue };
    let verdict: Verdict;
    this.core.attempt(`a ${command} message`, sender, () => {
      verdict = this.#handlers.get(command)?.(decode<unknown>(messages[command], bytes) as never, arrival);
    });
    if (verdict !== EARLY) db.run("DELETE FROM group_early WHERE id = ?", id);
    return verdict !== EARLY;
  }
}
