import type { Conversation } from "../../src/client/conversations.js";
import type { Event } from "../../src/client/events.js";
import { counted } from "../../src/common/text.js";
import { widthOf } from "./cells.js";
import { clockOf, dayOf, eventRows, folded, isSaid, MAX_NICK_WIDTH } from "./messages.js";
import { type Block, block, Pane } from "./pane.js";
import { hanging, type Row, rule, STYLE } from "./rows.js";
import type { Session } from "./session.js";
import { HOME, titleOf, type View } from "./view.js";

/** More is loaded when fewer events than this are left to scroll through. */
const MARGIN = 50;
/** Events held in memory. Beyond it, those furthest from the reader are dropped and loaded again when needed. */
const MAX_LOADED = 1000;

const STANDING: Record<string, [label: string, note: string]> = {
  pending: ["waiting for them", "The key exchange ends when they are next online. What you write waits for that."],
  blocked: ["blocked", "This contact is blocked. To talk again: /contact unblock, then a new invite."],
  former: ["no longer a contact", "To talk again, trade a new invite."],
  invited: ["you are invited", "/group join accepts the invitation, and /group decline drops it."],
  joining: ["joining", "You are in as soon as whoever invited you is online."],
  parted: ["you left", "You have left this group."],
  kicked: ["you were removed", "You were removed from this group."],
  killed: ["ended", "This group has been ended."],
};

const FIRST_STEPS = [
  ["/invite", "make an invite to give to someone"],
  ["/accept INVITE", "take one: its file, text or key"],
  ["/group new NAME", "start a group"],
  ["Ctrl-N, Ctrl-P", "move through the list of conversations"],
  ["/help", "every key and command"],
  ["/quit", "leave"],
] as const;

const note = (key: string, text: string, style = STYLE.dim) => block(key, (width) => hanging([], text, width, style));

const greeting = (nick: string) =>
  block("greeting", (width): Row[] => [
    [],
    ...hanging([[" "]], `Welcome, ${nick}.`, width, STYLE.bold),
    [],
    ...FIRST_STEPS.flatMap(([term, meaning]): Row[] =>
      width < 40
        ? [[[` ${term}`, STYLE.accent]], ...hanging([["   "]], meaning, width)]
        : hanging([[` ${term}`.padEnd(18), STYLE.accent]], meaning, width),
    ),
    [],
  ]);

/** A conversation's events, loaded a page at a time around the reader. */
export class Timeline implements View {
  readonly pane = new Pane(true);
  #conversation: Conversation;
  #events: Event[] = [];
  #earlier = false;
  /** Nothing is missing between the first event loaded and this `seq`. */
  #through = 0;
  /** The reader was away from the end, and later events were not loaded. */
  #behind = false;
  /** Where to start afresh. */
  #goal: "start" | "end" | number | undefined;
  #unreadFrom: number | undefined;

  /** `found` is the event to open it at. */
  constructor(
    private readonly session: Session,
    conversation: Conversation,
    private readonly found?: number,
  ) {
    this.#conversation = conversation;
    this.#unreadFrom = conversation.unreadFrom;
    this.#goal = found ?? "end";
  }

  get id(): string {
    return this.#conversation.id;
  }

  get here(): Conversation {
    this.#conversation = this.session.find(this.id) ?? this.#conversation;
    return this.#conversation;
  }

  get labels(): View["labels"] {
    const { kind, status = "", members = 0, verified, ignored } = this.here;
    const details = [STANDING[status]?.[0], members && counted(members, "member"), verified && "verified"];
    const title = titleOf(this.here);
    const talks = kind === "contact" || kind === "group";
    return {
      title,
      details: [...details, ignored && "ignored"].filter(Boolean).join(" · "),
      prompt: talks ? title : "",
      hint: talks ? "" : "type / for the commands",
    };
  }

  get wantsMore(): boolean {
    return this.#goal !== undefined || this.#wantsEarlier || this.#wantsLater;
  }

  get shownUpTo(): number | undefined {
    return this.#goal === undefined && this.#atNewest ? this.#through : undefined;
  }

  get #atNewest(): boolean {
    return this.pane.atEnd && this.#through >= this.here.last;
  }

  get #wantsEarlier(): boolean {
    return this.#earlier && this.pane.above < MARGIN;
  }

  get #wantsLater(): boolean {
    const { above, blocks, height } = this.pane;
    return this.#through < this.here.last && blocks.length - above < height + MARGIN;
  }

  jump(to: "start" | "end"): boolean {
    const moves = to === "start" || !this.#atNewest;
    if (to === "start" ? this.#earlier : this.#through < this.here.last) this.#goal = to;
    if (to === "start") this.pane.toStart();
    else this.pane.toEnd();
    return moves;
  }

  /** The user has answered, so nothing before is new any more. */
  answered(): void {
    this.#unreadFrom = undefined;
    this.jump("end");
  }

  async load(): Promise<void> {
    const goal = this.#goal;
    this.#goal = undefined;
    try {
      if (goal !== undefined) await this.#start(goal);
      else if (this.#wantsLater) await this.#later();
      else if (this.#wantsEarlier) await this.#prepend();
    } catch (error) {
      this.#goal ??= goal;
      throw error;
    }
    await this.#updateStates();
    this.#show();
    if (goal === "start") this.pane.toStart();
    else if (goal === "end") this.pane.toEnd();
    else if (goal !== undefined) this.pane.reveal(goal);
    this.#behind = !this.pane.following && this.#through < this.here.last;
  }

  async #page(range: { before?: number; after?: number }) {
    const { last } = this.here;
    const { events, more } = await this.session.handle.call("conversation.page", { id: this.id, ...range });
    const newest = events.at(-1)?.seq ?? 0;
    const reachesEnd = range.before === undefined && !(more && range.after !== undefined);
    return { events: events.map(folded), more, through: reachesEnd ? Math.max(last, newest) : newest };
  }

  async #start(goal: "start" | "end" | number): Promise<void> {
    const range = goal === "end" ? {} : goal === "start" ? { after: 0 } : { before: goal + 1 };
    const { events, more, through } = await this.#page(range);
    [this.#events, this.#earlier, this.#through] = [events, goal !== "start" && more, through];
    if (typeof goal === "number") this.#append(await this.#page({ after: goal }));
  }

  async #later(): Promise<void> {
    const page = await this.#page({ after: this.#through });
    // The end of what is loaded is not the end, so a reader who has scrolled there stays there.
    if (this.#behind) this.pane.hold();
    // One who was at the newest is taken to the end of a flood, not through it.
    if (page.more && this.pane.following) await this.#start("end");
    else this.#append(page);
  }

  #append({ events, through }: { events: Event[]; through: number }): void {
    this.#events.push(...events);
    this.#through = through;
    if (this.#events.splice(0, this.#events.length - MAX_LOADED).length) this.#earlier = true;
  }

  async #prepend(): Promise<void> {
    const { events, more } = await this.#page({ before: this.#events[0]?.seq ?? 0 });
    this.#events.unshift(...events);
    this.#earlier = more;
    if (this.#events.splice(MAX_LOADED).length) this.#through = this.#events.at(-1)?.seq ?? 0;
  }

  async #updateStates(): Promise<void> {
    const open = this.#events.filter(({ state }) => state === "queued" || state === "relayed");
    if (!open.length) return;
    const states = await this.session.handle.call("conversation.states", { seqs: open.map(({ seq }) => seq) });
    for (const [i, event] of open.entries()) event.state = states[i]?.state;
  }

  #show(): void {
    const { nick } = this.session;
    const { kind, name, status = "" } = this.here;
    const widths = this.#events.map((event) => (isSaid(event) ? widthOf(event.nick ?? "") : 1));
    widths.push(widthOf(nick), kind === "contact" ? widthOf(name) : 1);
    const nickWidth = Math.max(1, ...widths.filter((width) => width <= MAX_NICK_WIDTH));
    const blocks: Block[] = [];
    if (!this.#earlier && this.id === HOME) blocks.push(greeting(nick));
    else if (!this.#earlier && kind !== "other")
      blocks.push(note("start", "This conversation starts here. It is encrypted end to end."));

    const now = Date.now();
    let previous: { event: Event; day: string } | undefined;
    for (const event of this.#events) {
      const { seq, time } = event;
      const day = dayOf(time, now);
      const first = blocks.length;
      if (previous ? previous.day !== day : !this.#earlier)
        blocks.push(block(`day ${seq}`, (width) => [rule(day, width)]));
      const from = this.#unreadFrom ?? Number.POSITIVE_INFINITY;
      if (previous && previous.event.seq < from && seq >= from)
        blocks.push(block("new", (width) => [rule("new", width, STYLE.warning)]));
      const before = blocks.length === first ? previous?.event : undefined;
      const continued =
        before &&
        isSaid(before) &&
        !before.action &&
        before.from === event.from &&
        clockOf(before.time) === clockOf(time);
      const layout = { nick, nickWidth, continued, found: seq === this.found };
      blocks.push(block(seq, (width) => eventRows(event, width, layout), { caption: day === "Today" ? "" : day }));
      previous = { event, day };
    }
    const standing = STANDING[status]?.[1];
    if (standing && this.#through >= this.here.last) blocks.push(note("standing", standing, STYLE.warning));
    this.pane.blocks = blocks;
  }
}
