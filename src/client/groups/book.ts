import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { checkName, cleanName, marked, misleads, pick, skeleton } from "../contacts/names.js";
import type { Core } from "../core.js";
import type { Roster } from "./roster.js";

export interface GroupEntry {
  id: Id;
  /** Unique among groups: the alias if there is one, else the title, marked with the ID where it looks like another. */
  name: string;
  /** What its maker called it, cleaned. */
  title: string;
  alias: string | null;
  /** `invited`: we have never been in it. */
  state: "invited" | "member" | "parted" | "kicked" | "killed";
}

/** One that we are in, or were: then it has the last list that we took, or a later handover. */
export interface Group extends GroupEntry {
  roster: Roster;
  /** Who admitted us. */
  inviter: Id | null;
  /** Our list holds changes that others lack, and is to be sent in a new generation. */
  owed: number;
  /** Once we are out, what reached the relay before this time is still shown. */
  heardUntil: number;
}

/** What we alone know of a contact's part in a group. */
export interface MemberNotes {
  blocked: number;
  /** They told us that they left, as of this generation. */
  parted: number | null;
  /** Once they are out, what reached the relay before this time is still shown. */
  heardUntil: number;
  /** When they first answered a message by saying that they are not in the group. */
  doubted: number | null;
  /** When we admitted them. */
  admitted: number | null;
}

const NO_NOTES: MemberNotes = { blocked: 0, parted: null, heardUntil: 0, doubted: null, admitted: null };
const ENTRY = "id, name, title, alias, state";

const SCHEMA = `
  CREATE TABLE groups (id TEXT PRIMARY KEY, name TEXT NOT NULL, skeleton TEXT NOT NULL, title TEXT NOT NULL, alias TEXT,
    state TEXT NOT NULL, inviter TEXT, owed INTEGER NOT NULL DEFAULT 0, heardUntil INTEGER NOT NULL DEFAULT 0, roster TEXT);
  CREATE INDEX groups_by_skeleton ON groups (skeleton);
  CREATE TABLE group_notes (grp TEXT NOT NULL REFERENCES groups ON DELETE CASCADE, member TEXT NOT NULL,
    blocked INTEGER NOT NULL DEFAULT 0, parted INTEGER, heardUntil INTEGER NOT NULL DEFAULT 0, doubted INTEGER,
    admitted INTEGER, PRIMARY KEY (grp, member)) WITHOUT ROWID`;

type Row = Omit<Group, "roster"> & { roster: string };
const groupOf = (row: Row): Group => ({ ...row, roster: JSON.parse(row.roster) });

/** Every group that we are in, were in or are invited to, and what we call it. */
export class GroupBook {
  constructor(private readonly core: Core) {
    core.db.migrate("groups", [SCHEMA]);
  }

  entry(id: Id): GroupEntry | undefined {
    return this.core.db.get(`SELECT ${ENTRY} FROM groups WHERE id = ?`, id);
  }

  /** By name. */
  entries(): GroupEntry[] {
    return this.core.db.all(`SELECT ${ENTRY} FROM groups ORDER BY name COLLATE NOCASE`);
  }

  get(id: Id): Group | undefined {
    const row = this.core.db.get<Row>("SELECT * FROM groups WHERE id = ? AND roster IS NOT NULL", id);
    return row && groupOf(row);
  }

  /** Those that we are in. */
  joined(): Group[] {
    return this.core.db.all<Row>("SELECT * FROM groups WHERE state = 'member'").map(groupOf);
  }

  /** The group that a user means. One that is `fitting` also answers to its title, and hides the others. */
  lookUp(typed: string, fitting: (entry: GroupEntry) => boolean): GroupEntry {
    const wanted = typed.trim().normalize("NFC").toLowerCase();
    const exact = this.entry(wanted);
    if (exact) return exact;
    const all = this.entries();
    // An alias is the user's own choice, so no title can compete with it.
    const chosen = all.find(({ alias }) => alias?.toLowerCase() === wanted);
    if (chosen) return chosen;
    const titled = all.filter((one) => one.alias === null && one.title.toLowerCase() === wanted && fitting(one));
    const titles = ({ title }: GroupEntry) => (titled.length ? [title] : []);
    return pick(titled.length ? titled : all, typed, "group", "see: waypost group list --all", titles);
  }

  /** Gives a group that a peer named an entry, unless it has one. */
  add(id: Id, name: string): GroupEntry {
    const title = cleanName(name) || id.slice(0, 16);
    if (!this.entry(id))
      this.#insert(id, misleads(title) || !this.#vacate(title) ? this.#marked(title, id) : title, title);
    return this.entry(id) as GroupEntry;
  }

  /** Gives a group that our user named an entry, and returns the name. */
  addOurs(id: Id, typed: string): string {
    const name = this.#claim(id, typed);
    this.#insert(id, name, name);
    return name;
  }

  rename(id: Id, typed: string): void {
    const alias = this.#claim(id, typed);
    this.core.db.run("UPDATE groups SET alias = ? WHERE id = ?", alias, id);
    this.#setName(id, alias);
  }

  update(id: Id, changes: Partial<Pick<Group, "state" | "roster" | "inviter" | "owed" | "heardUntil">>): Group {
    for (const [column, value] of Object.entries(changes)) {
      const stored = value && typeof value === "object" ? JSON.stringify(value) : value;
      this.core.db.run(`UPDATE groups SET ${column} = ? WHERE id = ?`, stored, id);
    }
    this.core.changes.notify();
    return this.get(id) as Group;
  }

  notes(group: Id, member: Id): MemberNotes {
    return this.core.db.get("SELECT * FROM group_notes WHERE grp = ? AND member = ?", group, member) ?? NO_NOTES;
  }

  note(group: Id, member: Id, changes: Partial<MemberNotes>): void {
    const { db } = this.core;
    db.run("INSERT OR IGNORE INTO group_notes (grp, member) VALUES (?, ?)", group, member);
    for (const [column, value] of Object.entries(changes))
      db.run(`UPDATE group_notes SET ${column} = ? WHERE grp = ? AND member = ?`, value, group, member);
  }

  /** Those for whom this note is set, to more than `floor`. */
  noted(group: Id, column: "blocked" | "parted" | "admitted", floor = 0): Id[] {
    return this.core.db
      .all<{ member: Id }>(`SELECT member FROM group_notes WHERE grp = ? AND ${column} > ?`, group, floor)
      .map(({ member }) => member);
  }

  #insert(id: Id, name: string, title: string): void {
    const sql = "INSERT INTO groups (id, name, skeleton, title, state) VALUES (?, ?, ?, ?, 'invited')";
    this.core.db.run(sql, id, name, skeleton(name), title);
  }

  #setName(id: Id, name: string): void {
    this.core.db.run("UPDATE groups SET name = ?, skeleton = ? WHERE id = ?", name, skeleton(name), id);
  }

  #lookalikes(name: string): GroupEntry[] {
    return this.core.db.all(`SELECT ${ENTRY} FROM groups WHERE skeleton = ?`, skeleton(name));
  }

  #marked(title: string, id: Id): string {
    return marked(title, id, (name) => this.#lookalikes(name).length > 0);
  }

  /** A group that we have left gives its title up to a new one. Says whether nothing looks like `name` any more. */
  #vacate(name: string): boolean {
    const holders = this.#lookalikes(name);
    if (holders.some(({ state, alias }) => alias !== null || state === "member" || state === "invited")) return false;
    for (const { id, title } of holders) this.#setName(id, this.#marked(title, id));
    return true;
  }

  #claim(id: Id, typed: string): string {
    const name = checkName(typed, "a group's name");
    const holder = this.entries().find((other) => other.id !== id && other.name.toLowerCase() === name.toLowerCase());
    if (holder && (holder.state === "member" || holder.alias !== null))
      throw new WaypostError(
        "exists",
        `the group ${holder.id.slice(0, 12)} is called ${holder.name} already; choose another name`,
      );
    if (holder) this.#setName(holder.id, this.#marked(holder.title, holder.id));
    return name;
  }
}
