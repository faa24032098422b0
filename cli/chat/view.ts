import type { Conversation } from "../../src/client/conversations.js";
import type { Pane } from "./pane.js";

/** Stands for the feed where a conversation's ID would. */
export const FEED = "feed";
export const HOME = "";

/** What fills the screen beside the side list. */
export interface View {
  /** A conversation's ID, or `FEED`. */
  readonly id: string;
  readonly pane: Pane;
  /** Whom typed text goes to. */
  readonly here: Pick<Conversation, "id" | "kind" | "name"> | undefined;
  /** For the top row, and for the line that is typed on. */
  readonly labels: { title: string; details: string; prompt: string; hint: string };
  /** The reader is near the edge of what is loaded. */
  readonly wantsMore: boolean;
  /** The `seq` up to which the conversation has been shown, if it is in sight. */
  readonly shownUpTo: number | undefined;
  /** Brings it up to date. Calls never overlap. */
  load(): Promise<void>;
  /** Goes to the far end. Says whether that was anywhere else. */
  jump(to: "start" | "end"): boolean;
}

/** A contact whose nick starts with # must not pass as a group. */
export function titleOf({ kind, name }: Pick<Conversation, "kind" | "name">): string {
  if (kind === "general") return "Home";
  return kind === "group" ? `#${name}` : name.startsWith("#") ? `@${name}` : name;
}
