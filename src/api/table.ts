import type { Descriptions, Network, Operation, Outcome, Params, Values } from "./operation.js";
import { backups } from "./operations/backups.js";
import { basicDescriptions, basics } from "./operations/basics.js";
import { contactDescriptions, contacts } from "./operations/contacts.js";
import { conversations } from "./operations/conversations.js";
import { events } from "./operations/events.js";
import { fileDescriptions, files } from "./operations/files.js";
import { groupDescriptions, groups } from "./operations/groups.js";
import { invites } from "./operations/invites.js";
import { pageDescriptions, pages } from "./operations/pages.js";
import { paymentDescriptions, payments } from "./operations/payments.js";
import { postDescriptions, posts } from "./operations/posts.js";
import { upkeep } from "./operations/upkeep.js";

type Table = typeof invites &
  typeof basics &
  typeof events &
  typeof contacts &
  typeof files &
  typeof groups &
  typeof posts &
  typeof pages &
  typeof payments &
  typeof upkeep &
  typeof conversations &
  typeof backups;

const table: Table = {
  ...invites,
  ...basics,
  ...events,
  ...contacts,
  ...files,
  ...groups,
  ...posts,
  ...pages,
  ...payments,
  ...upkeep,
  ...conversations,
  ...backups,
};

/** A dot in a name is a space on the command line. */
export type OperationName = keyof Table;
export type ParamsOf<N extends OperationName> = Values<Table[N]["params"]>;
export type ResultOf<N extends OperationName> =
  Table[N] extends Operation<infer _P extends Params, infer R, infer W extends Network | undefined>
    ? Outcome<R, W>
    : never;

/** Every operation of the client, by name. */
export const operations = table as unknown as Readonly<Record<OperationName, Operation>>;

export const isOperation = (name: string): name is OperationName => Object.hasOwn(table, name);

/** What the first word of a dotted name is about. */
export const topics: Readonly<Record<string, string>> = {
  contact: "show, verify, rename, reset, introduce, check, block or ignore a contact",
  file: "send, share and fetch files",
  group: "make, join, run and write to groups",
  post: "publish, follow and comment on posts",
  page: "serve your pages and read others'",
  wallet: "connect a Lightning wallet and see what was spent",
  embed: "save the images and files embedded in messages, posts and pages",
  token: "make, list and revoke the tokens that admit bots",
  me: "set your description, away text and avatar",
  config: "show and change the profile's settings",
};

/** Every type of event, and how it reads. */
export const descriptions: Descriptions = {
  ...basicDescriptions,
  ...contactDescriptions,
  ...fileDescriptions,
  ...groupDescriptions,
  ...postDescriptions,
  ...pageDescriptions,
  ...paymentDescriptions,
};
