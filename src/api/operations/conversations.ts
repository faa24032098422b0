// What a screen needs beside the commands. None of it connects.
import { arg, operation, option, options } from "../operation.js";

const PAGE = { usual: 100, most: 1000 };
const ID = "its id in conversation.list";

export const conversations = {
  "conversation.list": operation({
    summary: "give every conversation with its unread count, the one read last, and the seq of the newest event",
    examples: [],
    params: {},
    access: "read",
    run: ({ core, conversations }) => ({
      conversations: conversations.list(),
      current: conversations.current,
      latest: core.events.latest,
    }),
  }),

  "conversation.page": operation({
    summary: "give a conversation's last events, oldest first, and whether there are more",
    examples: [],
    params: {
      id: arg("word", ID),
      before: option("count", "only events before this seq"),
      after: option("count", "the first events after this seq, in place of the last ones"),
      limit: option("count", `at most this many; ${PAGE.usual} by default`),
    },
    access: "read",
    run: ({ conversations }, { id, limit = PAGE.usual, ...range }) =>
      conversations.page(id, { ...range, limit: Math.min(limit, PAGE.most) }),
  }),

  "conversation.states": operation({
    summary: "give the delivery state of events that you sent",
    examples: [],
    params: { seqs: options("count", "the events") },
    access: "read",
    run: ({ core }, { seqs = [] }) => seqs.map((seq) => ({ seq, state: core.events.get(seq)?.state })),
  }),

  "conversation.read": operation({
    summary: 'mark events as read, and move the cursor "chat" up to the first that is not',
    examples: [],
    params: { seq: arg("count", "the last event that was shown"), id: option("word", `${ID}; all by default`) },
    access: "manage",
    run({ conversations }, { id, seq }) {
      conversations.markRead(id, seq);
      return {};
    },
  }),
};
