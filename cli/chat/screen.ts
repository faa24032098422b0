import type { Conversation } from "../../src/client/conversations.js";
import { asWaypostError } from "../../src/common/errors.js";
import { type Layout, layOut, trayHeight } from "./frame.js";
import { type Panel, textPanel } from "./panels.js";
import { Feed, PostView } from "./posts.js";
import { Prompt } from "./prompt.js";
import { outputRows, type Row, rule, STYLE } from "./rows.js";
import type { Change, Session } from "./session.js";
import { type Entry, entriesOf } from "./side-list.js";
import { withSlashes } from "./slash.js";
import type { Frame } from "./terminal.js";
import { Timeline } from "./timeline.js";
import { FEED, HOME, type View } from "./view.js";

/** Lines that the tray keeps. */
const MAX_NOTES = 20;

/** What the screen needs of the process around it. */
export interface Host {
  readonly size: { width: number; height: number };
  draw(frame: Frame): void;
  ring(): void;
  /** The next frame is drawn whole. */
  forget(): void;
  suspend(): void;
  quit(): void;
}

/** What is on the screen, and keeping it up to date. Controls and Actions change it. */
export class Screen {
  readonly prompt = new Prompt(() => ({
    here: this.view.here,
    conversations: this.session.conversations,
    settings: this.settings,
  }));
  view: View;
  panel: Panel | undefined;
  /** Where Esc leads. */
  back: (() => void) | undefined;
  /** Without the side list and the mouse. */
  bare = false;
  settings: string[] = [];
  /** Commands that have not answered yet. */
  readonly running = new Set<Promise<unknown>>();
  layout: Layout | undefined;
  #notes: [text: string, style?: string][] = [];
  #drawing = false;
  #updating: Promise<void> = Promise.resolve();
  #queued = new Map<Change, Promise<void>>();
  #marked: { view: View; seq: number } | undefined;

  /** The session has read its list. */
  constructor(
    readonly session: Session,
    readonly host: Host,
    start = session.resume,
  ) {
    this.view = this.#viewOf(session.find(start) && session.find(start)?.kind !== "post" ? start : HOME);
  }

  /** The ID of the entry that is marked in the side list. */
  get place(): string {
    return this.view instanceof PostView ? FEED : this.view.id;
  }

  get entries(): Entry[] {
    return entriesOf(this.session.conversations, this.place);
  }

  get pane(): View["pane"] {
    return (this.panel ?? this.view).pane;
  }

  /** Opens a conversation, at the event `found` if one is given, or the feed. */
  open(id: string, found?: number): void {
    this.show(this.#viewOf(id, found));
  }

  show(view: View, back?: () => void): void {
    this.prompt.switchDraft(this.view.id, view.id);
    [this.view, this.back, this.panel] = [view, back, undefined];
    this.clearNotes();
    this.refresh();
  }

  openPost(id: string): void {
    const { view } = this;
    this.show(new PostView(this.session, id), () => (view instanceof Feed ? this.show(view) : this.open(FEED)));
  }

  /** Adds to the tray, which stays until the next line is entered. */
  note(text: string, style?: string): void {
    this.#notes = [...this.#notes, ...text.split("\n").map((line): [string, string?] => [line, style])].slice(
      -MAX_NOTES,
    );
    this.draw();
  }

  complain(error: unknown): void {
    this.note(withSlashes(asWaypostError(error).message), STYLE.bad);
  }

  /** Says whether there were any. */
  clearNotes(): boolean {
    return this.#notes.splice(0).length > 0;
  }

  /** Shows a command's output: in the tray if it fits there. */
  output(title: string, lines: string[]): void {
    const { width, height } = this.host.size;
    const most = trayHeight(height);
    const brief = lines.length <= most && lines.join("").length <= most * width;
    if (brief && lines.flatMap((line) => outputRows(line, width)).length <= most) this.note(lines.join("\n"));
    else this.panel = textPanel(title, lines, title === "/history");
    this.draw();
  }

  /** Reads what has changed, and draws it. Updates run one at a time, and those that wait are merged. */
  update(change: Change): Promise<void> {
    let queued = this.#queued.get(change);
    if (!queued) {
      queued = this.#updating.then(() => {
        this.#queued.delete(change);
        return this.#update(change);
      });
      this.#queued.set(change, queued);
      this.#updating = queued.catch(() => {});
    }
    return queued;
  }

  /** `update`, for a caller that does not wait. A failure shows in the status line. */
  refresh(): void {
    this.update("states").catch(() => {});
  }

  /** Once for all the changes of this turn of the event loop. */
  draw(): void {
    if (this.#drawing) return;
    this.#drawing = true;
    setImmediate(() => {
      this.#drawing = false;
      this.#draw();
    });
  }

  #viewOf(id: string, found?: number): View {
    if (id === FEED) return new Feed(this.session, (post) => this.openPost(post));
    const conversation = this.session.find(id) ?? { id, kind: "other", name: id.slice(0, 12), last: 0, unread: 0 };
    return new Timeline(this.session, conversation, found);
  }

  async #update(change: Change): Promise<void> {
    const { session } = this;
    try {
      if (change === "log") {
        const before = session.conversations;
        await session.readList();
        this.#announce(new Map(before.map((one) => [one.id, one])));
      }
      await this.view.load();
      // The first status makes the connection, which must not hold up the first frame.
      if (session.status || this.layout) await session.readStatus();
      session.trouble = undefined;
    } catch (error) {
      session.trouble = asWaypostError(error).message;
      throw error;
    } finally {
      this.draw();
    }
  }

  #announce(before: Map<string, Conversation>): void {
    const { conversations } = this.session;
    const people = conversations.filter(({ kind }) => kind === "contact");
    const met = people.filter(({ id, status }) => status === "active" && before.get(id)?.status !== "active");
    const [first] = met;
    const idle = this.view.id === HOME && !this.prompt.editor.text && !this.prompt.question;
    if (first && people.length === 1 && idle) this.open(first.id);
    for (const { id, name } of met) if (id !== this.view.id) this.note(`${name} is now a contact.`, STYLE.good);
    if (people.some(({ id, unread }) => id !== this.view.id && unread && !before.get(id)?.unread)) this.host.ring();
  }

  #tray(width: number, height: number): Row[] {
    const { question } = this.prompt;
    const hints = question ? outputRows(question.text, width, STYLE.fresh) : this.prompt.hints(width, height);
    const notes = this.#notes.flatMap(([text, style]) => outputRows(text, width, style));
    const rows = [...(question || hints.length > 1 ? [] : notes), ...hints].slice(-height);
    return rows.length ? [rule(hints.length ? "" : "Esc closes", width), ...rows] : [];
  }

  #draw(): void {
    const { session, view, panel, prompt, host } = this;
    const { width, height } = host.size;
    const { question } = prompt;
    const { labels } = view;
    const first = !this.layout;
    this.layout = layOut(
      {
        session,
        entries: this.entries,
        open: this.place,
        sideList: !panel && !this.bare,
        title: panel?.title ?? labels.title,
        details: panel ? "" : labels.details,
        pane: this.pane,
        sinks: !panel && view instanceof Timeline && view.id !== HOME,
        tray: (columns) => this.#tray(columns, trayHeight(height)),
        running: question ? 0 : this.running.size,
        input: question
          ? { editor: question.editor, secret: question.secret, prompt: "", hint: "Esc cancels" }
          : { editor: prompt.editor, prompt: labels.prompt, hint: panel?.hint ?? labels.hint },
      },
      width,
      height,
    );
    // A panel is there to be read and copied from. The wheel then sends arrow keys.
    host.draw({ ...this.layout, mouse: !panel && !this.bare });
    if (!session.trouble && (first || view.wantsMore)) this.refresh();
    if (!panel) this.#markRead(view);
  }

  #markRead(view: View): void {
    const seq = view.shownUpTo;
    if (seq === undefined || (this.#marked?.view === view && this.#marked.seq >= seq)) return;
    this.#marked = { view, seq };
    this.session.handle.call("conversation.read", { id: view.id, seq }).then(
      () => this.update("log").catch(() => {}),
      () => {
        this.#marked = undefined;
      },
    );
  }
}
