// Every routed message, once. The types, the encoder, the decoder and the handlers' signatures follow from this table.
import { CIPHERTEXT_BYTES } from "../crypto/sntrup.js";
import { publicIdentity } from "./identity.js";
import { invite } from "./invite.js";
import {
  anyJson,
  base64,
  bool,
  type Codec,
  count,
  hex,
  id,
  idNumbers,
  list,
  map,
  nullable,
  optional,
  string,
  struct,
  type TypeOf,
  time,
  u8,
  u16,
  u32,
  u64,
} from "./json/codec.js";
import { keyExchange } from "./key-exchange.js";

const empty = struct({});
const error = optional(string);
const attributes = map(string);
const ciphertext = hex(CIPHERTEXT_BYTES);

export const groupList = struct({
  id,
  name: string,
  generation: u64,
  timestamp: time,
  version: u8,
  members: list(id),
  extra_admins: list(id),
  /** Waypost's key: for each member, present or past, the generations at which their presence and their role last changed;
   * and under `owner`, that of the last handover. */
  waypost: optional(map(list(count, 2))),
});
export type GroupList = TypeOf<typeof groupList>;

/** `generation` is Waypost's key: that of the last list that the sender saw. */
const groupFarewell = struct({ id, reason: string, generation: optional(count) });

export const fileMetadata = struct({
  version: u64,
  cost: u64,
  size: count,
  directory: string,
  filename: string,
  description: string,
  hash: string,
  manifest: list(struct({ index: count, size: count, hash: base64 })),
  signature: string,
  attributes: optional(attributes),
});
export type FileMetadata = TypeOf<typeof fileMetadata>;

/** Waypost's key in a message that starts a transfer. With a `key`, the chunks go beside the ratchet (file-chunks.ts). */
const transferTerms = struct({
  /** Names the transfer in `ftsending` and `ftreceiving`. */
  transfer: string,
  key: optional(hex(32)),
  /** The same for all that was sent as one folder. */
  batch: optional(string),
  /** The folders around the file, outermost first. */
  folders: optional(list(string)),
  /** There is no file, only its `folders`. */
  bare: optional(bool),
});
export type TransferTerms = TypeOf<typeof transferTerms>;

const transferNews = struct({
  transfer: string,
  state: string,
  reason: optional(string),
  missing: optional(list(count)),
});

export const resourceReply = struct({
  tag: string,
  status: u16,
  meta: attributes,
  data: base64,
  index: u32,
  count: u32,
});

const schemas = {
  // Contacts
  pm: struct({ mode: u32, message: string }),
  block: empty,
  user: empty,
  userreply: struct({ identity: idNumbers, attributes }),
  handshakesyn: empty,
  handshakesynack: empty,
  handshakeack: empty,
  profileupdt: struct({ avatar: nullable(base64) }),
  oobpublicidentityinvite: invite,
  mediateidentity: struct({ identity: idNumbers }),
  invite: struct({ invitee: publicIdentity }),
  transitivemessage: struct({ for: id, ciphertext, message: base64 }),
  tmessageforward: struct({ from: id, ciphertext, message: base64 }),
  transitivemessagereply: struct({ for: id, error }),
  transitivereset: struct({ halfkx: keyExchange }),
  transitiveresetreply: struct({ fullkx: keyExchange }),
  kxsuggestion: struct({ Target: publicIdentity }),
  kxsearch: struct({ refs: list(struct({ type: string, ref: string })) }),
  kxsearchreply: struct({ target_id: id, ids: list(id) }),
  getinvoice: struct({ PayScheme: string, MilliAtoms: u64, Tag: u32 }),
  invoice: struct({ Invoice: string, Tag: u32, error }),

  // Groups
  groupinvite: struct({ id, name: string, token: u64, description: string, expires: time, version: u8 }),
  groupjoin: struct({ id, token: u64, error: string }),
  grouplist: groupList,
  groupmessage: struct({ id, generation: u64, message: string, mode: u32 }),
  grouppart: groupFarewell,
  groupkill: groupFarewell,
  groupkick: struct({ member: idNumbers, reason: string, parted: bool, newgrouplist: groupList }),
  groupupversion: struct({ newgrouplist: groupList }),
  groupupdateadmins: struct({ reason: string, newgrouplist: groupList }),

  // Posts and pages
  postssubscribe: struct({ get_post: optional(id), include_status: optional(bool) }),
  postssubscribereply: struct({ error }),
  postsunsubscribe: empty,
  postsunsubscribereply: struct({ error }),
  listposts: empty,
  listpostsreply: struct({ posts: list(struct({ id, title: string, timestamp: time })) }),
  getpost: struct({ id, include_status: bool }),
  postshare: struct({ version: u64, attributes }),
  poststatus: struct({ link: string, attributes }),
  poststatusreply: struct({ error }),
  postget: struct({ link: string }),
  postgetreply: struct({ attributes, error }),
  recvreceipt: struct({ Domain: string, ID: nullable(id), SubID: nullable(id), ClientTime: time }),
  fetchresource: struct({ path: list(string), meta: attributes, tag: string, data: anyJson, index: u32, count: u32 }),
  fetchresourcereply: resourceReply,

  // Files
  ftls: struct({ directories: list(string), filter: optional(string), tag: u32 }),
  ftlsreply: struct({
    global: optional(list(fileMetadata)),
    shared: optional(list(fileMetadata)),
    Tag: u32,
    error,
    waypost: optional(struct({ more: bool })),
  }),
  ftget: struct({ directory: string, filename: string, tag: u32, file_id: string, waypost: optional(transferTerms) }),
  ftgetreply: struct({ metadata: fileMetadata, tag: u32, error, waypost: optional(transferTerms) }),
  ftgetchunk: struct({ file_id: string, hash: base64, index: count, tag: u32 }),
  ftgetchunkreply: struct({ file_id: string, index: count, chunk: base64, tag: u32, error }),
  ftpayforchunk: struct({ tag: u32, file_id: string, invoice: string, index: count, hash: base64, error }),
  ftsendfile: struct({ metadata: fileMetadata, waypost: optional(transferTerms) }),
  // Only between Waypost clients: what a transfer's sender tells its receiver, and the other way round.
  ftsending: transferNews,
  ftreceiving: transferNews,
};

export type Command = keyof typeof schemas;
export type Payload<C extends Command> = TypeOf<(typeof schemas)[C]>;
export const messages = schemas as { [C in Command]: Codec<Payload<C>> };

export const isCommand = (name: string): name is Command => Object.hasOwn(messages, name);
