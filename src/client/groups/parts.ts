import type { Introductions } from "../contacts/introductions.js";
import type { Core } from "../core.js";
import { GroupBook } from "./book.js";
import { Early } from "./early.js";
import { Lists } from "./lists.js";
import { Meetings } from "./meetings.js";
import { Timeline } from "./timeline.js";

/** What the handlers of every group command share. */
export function partsOf(core: Core, introductions: Introductions) {
  const book = new GroupBook(core);
  const timeline = new Timeline(core);
  const meetings = new Meetings(core, introductions, book);
  return { core, book, timeline, meetings, early: new Early(core), lists: new Lists(core, book, timeline, meetings) };
}

export type Parts = ReturnType<typeof partsOf>;
