import { describeResult, whyQueued } from "../../src/api/describe.js";
import { type OperationName, operations, type ResultOf } from "../../src/api/table.js";
import type { Event } from "../../src/client/events.js";
import { codeOf, usage, WaypostError } from "../../src/common/errors.js";
import { withEmbedLabels } from "../../src/protocol/embeds.js";
import { cut } from "./cells.js";
import { type Call, commandOf, conversationNamed, execute, messageIn, saying } from "./execute.js";
import { helpOn } from "./help.js";
import { helpPanel, placeOf, searchPanel, textPanel } from "./panels.js";
import { PostView } from "./posts.js";
import { STYLE } from "./rows.js";
import type { Screen } from "./screen.js";
import { isOwn, type OwnName, type Slash, typedName, withSlashes } from "./slash.js";
import { Timeline } from "./timeline.js";
import { FEED, HOME, titleOf } from "./view.js";

/** These only queue a text, whose mark then tells the rest. */
const SAYS: OperationName[] = ["send", "group.send", "post.comment"];
/** These cannot be undone, so they ask before they act on a conversation that the user did not name. */
const GRAVE: OperationName[] = ["contact.block", "group.kill", "group.part", "group.owner", "tip"];
/** After these, the user is taken to the conversation in the result. */
const LEADS_THERE: OperationName[] = ["accept", "group.new", "group.join"];

/** Does what is entered on the screen. */
export class Actions {
  /** Texts are queued one after another, so that they keep their order whoever owns the profile. */
  said: Promise<unknown> = Promise.resolve();

  constructor(private readonly screen: Screen) {}

  submit(): void {
    const { screen } = this;
    const { view, session, prompt } = screen;
    const line = prompt.editor.take();
    screen.clearNotes();
    if (!line.trim()) return;
    // What was not sent goes back on the line, unless that is in use; it is in the history either way.
    const giveBack = () => screen.view === view && !prompt.editor.text && prompt.editor.set(line);
    try {
      const command = commandOf(line, { here: view.here, conversations: session.conversations });
      screen.panel = undefined;
      if (command && isOwn(command.name)) this.#own(command.name, command.values, giveBack);
      else if (command) this.run(command as Call);
      else if (view.id === FEED) this.#track(this.#publish(messageIn(line)), giveBack);
      else this.#say(saying(view.here, messageIn(line)), giveBack);
    } catch (error) {
      screen.complain(error);
      if (!line.startsWith("/") || line.includes("\n")) giveBack();
    }
  }

  /** Runs an operation in the background, and shows what comes of it. */
  run(call: Call): void {
    const { name, values, timeout } = call;
    if (name === "post.show") this.#track(this.#showPost(values.post as string));
    else if (SAYS.includes(name) && timeout === undefined) this.#say(call);
    else this.#track(this.#perform(call));
  }

  #track(work: Promise<unknown>, failed?: () => void): void {
    const { screen } = this;
    const tracked = work
      .catch((error) => {
        if (codeOf(error) === "closed")
          screen.note("A command was interrupted; what it had queued goes on.", STYLE.dim);
        else screen.complain(error);
        failed?.();
      })
      .finally(() => {
        screen.running.delete(tracked);
        screen.draw();
      });
    screen.running.add(tracked);
  }

  #own(name: OwnName, values: Slash["values"], failed: () => void): void {
    const { screen } = this;
    const { view, session } = screen;
    const text = values.text as string;
    if (name === "help") screen.panel = helpPanel(helpOn(values.command as string | undefined, true));
    else if (name === "me") this.#say(saying(view.here, text, true), failed);
    else if (name === "quit") screen.host.quit();
    else if (name === "view") this.#track(this.#showWhole(values.seq as number));
    else if (name === "read")
      this.#track(session.now("conversation.read", { seq: session.latest }).then(() => screen.update("log")));
    else if (name === "copy") {
      screen.bare = !screen.bare;
      if (screen.bare) screen.note("Select text with the mouse. /copy again brings the list back.", STYLE.dim);
    } else if (name === "reply") {
      const replyTo = view instanceof PostView && view.commentNumbered(values.number as number);
      if (!replyTo) throw usage("give the number that stands before a comment of the open post");
      this.#say({ name: "post.comment", values: { post: view.id, text, replyTo } }, failed);
    } else screen.open(this.#placeNamed(values.name as string));
  }

  #placeNamed(typed: string): string {
    const { conversations } = this.screen.session;
    const lower = typed.toLowerCase();
    const taken = conversations.some(({ kind, name }) => kind !== "post" && name.toLowerCase() === lower);
    if (!taken && (lower === "feed" || lower === "home")) return lower === "feed" ? FEED : HOME;
    return conversationNamed(typed, conversations).id;
  }

  #say(call: Call, failed?: () => void): void {
    const { screen } = this;
    const { view } = screen;
    const { to, group, post } = call.values;
    const isHere = view.id === (to ?? group ?? post);
    if (isHere && view instanceof Timeline) view.answered();
    this.said = this.said.then(async () => {
      try {
        const result = await execute(screen.session.handle, { ...call, timeout: 0 }, this.#secret);
        if (isHere && view instanceof PostView) view.reveal((result as ResultOf<"post.comment">).id);
        const { unreachable = [], nicks } = result as Partial<ResultOf<"group.send">>;
        if (unreachable.length)
          screen.note(`Not sent to ${unreachable.map((id) => nicks?.[id]).join(", ")} (blocked).`, STYLE.warning);
        else if (!isHere) screen.note("On its way.", STYLE.dim);
      } catch (error) {
        screen.complain(error);
        failed?.();
      }
    });
  }

  async #confirm(question: string): Promise<void> {
    const answer = this.screen.prompt.ask(`${question} [y/N]`);
    if (!/^y(es)?$/i.test(await answer)) throw new WaypostError("aborted", "nothing was done");
  }

  #secret = async (question: string, twice?: boolean): Promise<string> => {
    const ask = (text: string) => {
      this.screen.draw();
      return this.screen.prompt.ask(text, true);
    };
    const typed = await ask(question);
    if (twice && typed !== (await ask("The same again"))) throw usage("those two differ, so nothing was done");
    return typed;
  };

  async #publish(text: string): Promise<void> {
    await this.#confirm(`Publish "${cut(text.split("\n", 1)[0] ?? "", 30)}" to your subscribers, for good?`);
    const result = await this.screen.session.now("post.new", { text });
    this.screen.note(describeResult("post.new", result).join("\n"));
    this.screen.view.jump("start");
  }

  async #showPost(post: string): Promise<void> {
    this.screen.openPost((await this.screen.session.now("post.show", { post })).id);
  }

  async #showWhole(seq: number): Promise<void> {
    const query = { after: seq - 1, limit: 1, outgoing: true };
    const [event] = seq > 0 ? await this.screen.session.now("event.next", query) : [];
    if (event?.seq !== seq || !("text" in event))
      throw usage(`there is no message with the number ${seq}; give the one shown where a message is cut`);
    this.screen.panel = textPanel(`From ${event.nick}`, withEmbedLabels(event.text ?? "").split("\n"));
  }

  async #perform(call: Call): Promise<void> {
    const { screen } = this;
    const { view, session } = screen;
    const { name, values, assumed } = call;
    if (assumed && GRAVE.includes(name))
      await this.#confirm(`${[typedName(name), assumed.name, values.atoms].filter(Boolean).join(" ")}: are you sure?`);
    // Its text is some thousand characters, which no one copies from a screen.
    if (name === "invite" && !values.file && !values.encrypt) values.key = true;
    const result = await execute(session.handle, call, this.#secret);
    if (name === "search") return this.#showMatches(values.query as string, result as Event[]);
    await screen.update("log");
    if (name === "invite") return this.#showInvite(result as ResultOf<"invite">);
    if (LEADS_THERE.includes(name) && screen.view === view && !screen.prompt.editor.text) {
      const { id, funds } = result as ResultOf<"accept">;
      screen.open(id);
      // The conversation itself says how things stand, and keeps that up to date.
      if (!funds) return;
    }
    this.#showResult(name, result);
  }

  #showResult(name: OperationName, result: unknown): void {
    const { screen } = this;
    const { show, verbatim, none = "nothing" } = operations[name];
    const texts = describeResult(name, result);
    if (!texts.length) screen.note(withSlashes(none), STYLE.dim);
    else
      screen.output(
        typedName(name),
        texts.flatMap((text) => (show && !verbatim ? withSlashes(text) : text).split("\n")),
      );
    const reason = whyQueued(result);
    if (reason) screen.note(`Still queued: ${withSlashes(reason)}`, STYLE.warning);
  }

  async #showInvite(result: ResultOf<"invite">): Promise<void> {
    const { screen } = this;
    const lines = describeResult("invite", result).join("\n").split("\n");
    if (!result.key) return screen.output("Invite", lines);
    const { relay } = await screen.session.now("whoami", {});
    screen.panel = textPanel("Invite", [
      "Give this key to one person, by a route that you trust. It works once.",
      "",
      ...lines,
      "",
      'They run "waypost chat" and paste it, after /accept if they have a profile.',
      "If they have none, they are also asked for your relay's address:",
      "",
      relay,
      "",
      "/invite FILE writes a file that holds both.",
    ]);
  }

  #showMatches(query: string, found: Event[]): void {
    const { screen } = this;
    const whereIs = (id: string) => {
      const conversation = screen.session.find(id);
      return conversation && conversation.kind !== "post" ? titleOf(conversation) : "a post";
    };
    const panel = searchPanel(query, found, whereIs, (event) => {
      if ("post" in event) screen.openPost(event.post);
      else screen.open(placeOf(event), event.seq);
      if (event.type === "comment") (screen.view as PostView).reveal(event.comment);
      screen.back = () => {
        [screen.panel, screen.back] = [panel, undefined];
      };
    });
    if (found.length) screen.panel = panel;
    else screen.note("Nothing matches.", STYLE.dim);
  }
}
