import { type Alarm, DAY, SECOND } from "../../common/clock.js";
import type { Id } from "../../protocol/json/codec.js";
import { ASK_ANOTHER_AFTER, type Introductions } from "../contacts/introductions.js";
import type { Core } from "../core.js";
import type { Group, GroupBook } from "./book.js";
import { except, ownerOf } from "./roster.js";

/** Introductions that one group's lists can make us ask for. Past that, we ask for one at a time. */
const REQUESTS = { name: "group-introductions", count: 5000, period: DAY };
/** A request that has led nowhere by then goes to another mediator, without waiting for the next tick. */
const LOOK_AGAIN = ASK_ANOTHER_AFTER + SECOND;

/** The other members, by whether a message gets to them. */
export interface Reach {
  ready: Id[];
  /** Gets it once a key exchange with them has ended. */
  waiting: Id[];
  /** One of us has blocked the other as a contact. */
  unreachable: Id[];
}

/** Has us introduced to every member. Both sides ask, since either may be the one with a mediator who answers. */
export class Meetings {
  #soon: Alarm;
  #lookAgainAt = 0;

  constructor(
    private readonly core: Core,
    private readonly introductions: Introductions,
    book: GroupBook,
  ) {
    const meetAll = () => {
      for (const group of book.joined()) this.meet(group);
    };
    this.#soon = core.alarm(() => {
      const left = this.#lookAgainAt - core.clock.now();
      if (left > 0 && left <= LOOK_AGAIN) this.#soon.within(left);
      if (core.online) core.db.transaction(meetAll);
    });
    core.onTick.add(meetAll);
    // A new contact may be the mediator that we lacked.
    core.contacts.onEstablished.add(() => this.#soon.within(LOOK_AGAIN));
  }

  reach(members: readonly Id[]): Reach {
    const reach: Reach = { ready: [], waiting: [], unreachable: [] };
    for (const id of except(members, [this.core.id])) {
      const state = this.core.contacts.get(id)?.state;
      reach[state === "active" ? "ready" : state === "blocked" ? "unreachable" : "waiting"].push(id);
    }
    return reach;
  }

  /** `author` has just sent the list, so is there, and is the likeliest to know those who are new on it. */
  meet({ id, roster, inviter }: Group, author?: Id): void {
    const { contacts, limits } = this.core;
    const { ready, waiting } = this.reach(roster.members);
    if (!waiting.length) return;
    const preferred = [ownerOf(roster), ...roster.admins, ...(inviter ? [inviter] : [])];
    const mediators = [...new Set([...preferred.filter((one) => contacts.active(one)), ...ready])];
    for (const target of waiting) {
      const asked = author
        ? this.introductions.requestAutomatically(target, [author], true)
        : this.introductions.requestAutomatically(target, mediators);
      if (!asked) continue;
      this.#lookAgainAt = this.core.clock.now() + LOOK_AGAIN;
      this.#soon.within(LOOK_AGAIN);
      if (!limits.allow(id, REQUESTS)) return;
    }
  }
}
