import { HOUR } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import type { Id } from "../../protocol/json/codec.js";
import { readLimited } from "../../storage/files.js";
import type { Core } from "../core.js";
import { type Contact, MAX_AVATAR_BYTES } from "./book.js";

const MAX_ABOUT_LENGTH = 1000;
const ANSWERS = { name: "user-replies", count: 20, period: HOUR };

export interface AboutTexts {
  description?: string;
  away?: string;
}

/** Avatars, descriptions and away texts: ours and our contacts'. */
export class About {
  #replies = new Map<Id, number>();

  constructor(private readonly core: Core) {
    const { receiver, db, limits, contacts } = core;
    receiver.on("user", (_, from) => limits.allow(from.id, ANSWERS) && this.#tell([from.id]));
    receiver.on("userreply", ({ identity, attributes: { description, away } }, from) => {
      if (identity !== from.id) return;
      const [newDescription, newAway] = [description, away].map((text) => text?.slice(0, MAX_ABOUT_LENGTH) || null);
      db.run(
        "UPDATE contacts SET description = ?, away = ? WHERE id = ?",
        newDescription ?? null,
        newAway ?? null,
        from.id,
      );
      this.#replies.set(from.id, this.replies(from.id) + 1);
    });
    receiver.on("profileupdt", ({ avatar }, from) => {
      if (!avatar) return;
      if (avatar.length > MAX_AVATAR_BYTES)
        throw new WaypostError("too-large", `the avatar is larger than ${MAX_AVATAR_BYTES} bytes`);
      db.run("UPDATE contacts SET avatar = ? WHERE id = ?", avatar.length ? avatar : null, from.id);
    });
    contacts.onEstablished.add(({ id, waypost }, { isNew }) => {
      if (isNew && waypost && Object.keys(this.ours()).length) this.#tell([id]);
    });
  }

  ours(): AboutTexts {
    return this.core.values.get<AboutTexts>("about") ?? {};
  }

  of({ id }: Contact): AboutTexts & { avatar?: Uint8Array } {
    const row = this.core.db.get<Record<string, unknown>>(
      "SELECT description, away, avatar FROM contacts WHERE id = ?",
      id,
    );
    return Object.fromEntries(Object.entries(row ?? {}).filter(([, value]) => value !== null));
  }

  /** An empty text clears it. The reference drops these, so only Waypost contacts are told. */
  setTexts(changes: AboutTexts): void {
    const entries = Object.entries({ ...this.ours(), ...changes }).filter(([, text]) => text);
    for (const [key, text] of entries) {
      if (text.length > MAX_ABOUT_LENGTH)
        throw new WaypostError(
          "too-large",
          `the ${key} text is longer than ${MAX_ABOUT_LENGTH} characters; shorten it`,
        );
    }
    this.core.db.transaction(() => {
      this.core.values.set("about", Object.fromEntries(entries));
      this.#tell(
        this.core.contacts
          .allActive()
          .filter(({ waypost }) => waypost)
          .map(({ id }) => id),
      );
    });
  }

  /** With no file, clears it. */
  setAvatar(path: string | undefined): void {
    const { db, values, outbox } = this.core;
    const avatar = path ? readLimited(path, MAX_AVATAR_BYTES, "an avatar") : new Uint8Array();
    db.transaction(() => {
      if (avatar.length) values.setBytes("avatar", avatar);
      else values.set("avatar", undefined);
      outbox.sendAll(
        this.core.contacts.allActive().map(({ id }) => id),
        "profileupdt",
        { avatar },
      );
    });
  }

  ask({ id }: Contact): void {
    this.core.outbox.send(id, "user", {});
  }

  /** How many answers this process has had from a contact. */
  replies(id: Id): number {
    return this.#replies.get(id) ?? 0;
  }

  #tell(ids: Id[]): void {
    this.core.outbox.sendAll(ids, "userreply", { identity: this.core.id, attributes: { ...this.ours() } });
  }
}
