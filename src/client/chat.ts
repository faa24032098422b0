import { HOUR } from "../common/clock.js";
import { WaypostError } from "../common/errors.js";
import type { Contact } from "./contacts/book.js";
import type { Core } from "./core.js";

/** The keys of any chat message. `action`: it was sent with "/me". `late`: a later one has been shown already. */
export interface ChatText {
  text: string;
  action?: true;
  late?: true;
}

declare module "./events.js" {
  interface EventBodies {
    /** `to` is on those that we sent, and in search results `toNick` as well. */
    pm: ChatText & { to?: string; toNick?: string };
  }
}

const ACTION_MODE = 1;
/** Each answer is stored, and may be paid for. */
const HANDSHAKES = { name: "handshakes", count: 120, period: HOUR };

export const modeOf = (action: boolean | undefined): number => (action ? ACTION_MODE : 0);

export const chatText = (text: string, mode: number, late = false): ChatText => ({
  text,
  ...(mode === ACTION_MODE && { action: true }),
  ...(late && { late }),
});

export function checkText(text: string): void {
  if (!text) throw new WaypostError("usage", "the message is empty; give some text");
}

/** Private messages, and the handshake by which a peer tests the ratchet. */
export class Chat {
  constructor(private readonly core: Core) {
    const { receiver, events, outbox, limits } = core;
    receiver.on("pm", ({ message, mode }, from, { time, late }) => {
      if (!from.ignored) events.append("pm", chatText(message, mode, late), { from: from.id, time });
    });
    const answer = ({ id }: Contact, command: "handshakesynack" | "handshakeack") =>
      limits.allow(id, HANDSHAKES) && outbox.send(id, command, {}, { kind: "quiet" });
    receiver.on("handshakesyn", (_, from) => answer(from, "handshakesynack"));
    receiver.on("handshakesynack", (_, from) => answer(from, "handshakeack"));
  }

  /** Queues a message and returns its event's `seq`. */
  send(to: Contact, text: string, action?: boolean): Promise<number> {
    const { db, events, outbox } = this.core;
    checkText(text);
    const mode = modeOf(action);
    return db.batched(() => {
      const event = events.append(
        "pm",
        { ...chatText(text, mode), to: to.id },
        { conversation: to.id, outgoing: true },
      );
      outbox.send(to.id, "pm", { mode, message: text }, { event });
      return event;
    });
  }
}
