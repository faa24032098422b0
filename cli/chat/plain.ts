// `waypost chat` without a terminal: lines in, lines out.
import type { Handle } from "../../src/api/handle.js";
import type { Conversation } from "../../src/client/conversations.js";
import { codeOf, WaypostError } from "../../src/common/errors.js";
import { inertLine } from "../../src/common/text.js";
import type { Context } from "../context.js";
import { stdinLines } from "../input.js";
import { fail, notice, print, readerHasGone } from "../output.js";
import { type Call, commandOf, execute, expectedConversation, messageIn, saying } from "./execute.js";
import { type HelpLine, helpOn } from "./help.js";
import { isOwn, typedName } from "./slash.js";

const helpText = (line: HelpLine) =>
  typeof line === "string" ? line : "heading" in line ? line.heading : `  ${line[0].padEnd(24)}  ${line[1]}`;

class PlainChat {
  #here: Conversation | undefined;
  #after: number | undefined;

  constructor(
    private readonly context: Context,
    private readonly handle: Handle,
  ) {}

  async open(name: string): Promise<void> {
    // What follows a failed /open must not go to the conversation before it.
    this.#here = undefined;
    this.#here = await expectedConversation(this.handle, name, { seen: false, timeout: this.context.timeout });
  }

  /** Prints what has not been shown: until the signal aborts, or with `settle` until nothing more is waiting. */
  async follow(signal: AbortSignal, settle = false): Promise<void> {
    const { context, handle } = this;
    for (;;) {
      const query = { cursor: "chat", after: this.#after, wait: !settle, settle };
      const events = await handle.call("event.next", query, { signal, timeout: settle ? context.timeout : undefined });
      const seq = events.at(-1)?.seq;
      if (seq === undefined) return;
      await context.report("event.next", events);
      this.#after = seq;
      await handle.call("conversation.read", { seq });
    }
  }

  /** Says whether to go on. */
  async take(line: string): Promise<boolean> {
    const here = this.#here;
    const conversations = line.startsWith("/") ? (await this.handle.call("conversation.list", {})).conversations : [];
    const command = commandOf(line, { here, conversations });
    if (!command) await this.#run(saying(here, messageIn(line)));
    else if (!isOwn(command.name)) await this.#run(command as Call);
    else if (command.name === "me") await this.#run(saying(here, command.values.text as string, true));
    else if (command.name === "open") await this.open(command.values.name as string);
    else if (command.name === "help") {
      const lines = helpOn(command.values.command as string | undefined, false).map((one) => inertLine(helpText(one)));
      if (this.context.json) lines.forEach(notice);
      else await print(lines);
    } else if (command.name !== "quit")
      throw new WaypostError(
        "usage",
        `${typedName(command.name)} needs the full screen; run waypost chat on a terminal, without --json`,
      );
    return command?.name !== "quit";
  }

  async #run(call: Call): Promise<void> {
    const { context, handle } = this;
    const secret = async (question: string) => {
      const known = await context.unlocking.known();
      if (known === undefined) throw new WaypostError("passphrase", `${question}: give it with --passphrase-file FILE`);
      return known;
    };
    await context.report(
      call.name,
      await execute(handle, { ...call, timeout: call.timeout ?? context.timeout }, secret),
    );
  }
}

/** Ends with its input, once nothing more is waiting. A line that fails sets the exit status, and the next is read. */
export function plainChat(context: Context, who?: string): Promise<void> {
  return context.untilStopped(async (handle, signal) => {
    const chat = new PlainChat(context, handle);
    if (who !== undefined) await chat.open(who);
    const inputEnded = new AbortController();
    const following = chat.follow(AbortSignal.any([signal, inputEnded.signal]));
    const reading = (async () => {
      for await (const lines of stdinLines()) {
        for (const line of lines) {
          const goesOn = await chat.take(line).catch((error) => {
            if (signal.aborted || readerHasGone(error)) throw error;
            fail(error);
            return true;
          });
          if (!goesOn) return;
        }
      }
    })();
    try {
      await Promise.race([following, reading]);
    } finally {
      inputEnded.abort();
      process.stdin.destroy();
    }
    await following.catch(() => {});
    await chat.follow(signal, true).catch((error) => {
      // Whatever is still queued has been reported as such.
      if (codeOf(error) !== "offline") throw error;
    });
  });
}
