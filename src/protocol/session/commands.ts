// What a frame holds: header JSON ‖ \n ‖ payload JSON ‖ \n, and under `waypostbulk` a large blob after that.
import { messageOf, protocolError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import {
  base64,
  bool,
  type Codec,
  type Id,
  id,
  list,
  nullable,
  optional,
  read,
  string,
  struct,
  type TypeOf,
  time,
  u32,
} from "../json/codec.js";
import { JsonReader } from "../json/reader.js";
import { JsonWriter } from "../json/writer.js";
import { FRAME_HEAD, type Side } from "./frames.js";

/** The lines that a client writes before the frames begin. */
export const IDENTIFY_LINE = '"identify"\n';
export const SESSION_LINE = '"session"\n';

const MAX_PROPERTIES = 1000;

/** Under `waypostbulk`, a blob of more bytes than this goes raw. */
const RAW_BYTES = 64 * 1024;

interface Definition {
  from: Side;
  reply?: string;
  /** The key that holds a blob. */
  blob?: string;
  payload: Codec<unknown>;
}

const commands = {
  welcome: {
    from: "relay",
    payload: struct({
      Version: u32,
      ServerTime: time,
      Properties: list(struct({ Key: string, Value: string, Required: bool }), MAX_PROPERTIES),
    }),
  },

  ping: { from: "client", reply: "pong", payload: struct({}) },
  pong: { from: "relay", payload: struct({}) },

  getinvoice: { from: "client", reply: "getinvoicereply", payload: struct({ PaymentScheme: string, Action: string }) },
  getinvoicereply: { from: "relay", payload: struct({ Invoice: string }) },

  routemessage: {
    from: "client",
    reply: "routemessagereply",
    blob: "Message",
    payload: struct({ Rendezvous: id, PaidInvoiceID: nullable(base64), Message: base64 }),
  },
  routemessagereply: { from: "relay", payload: struct({ Error: string, NextInvoice: string }) },

  subscriberoutedmessages: {
    from: "client",
    reply: "subscriberoutedmessagesreply",
    payload: struct({
      AddRendezvous: list(id),
      DelRendezvous: list(id),
      MarkPaid: list(id),
      WaypostBulk: optional(bool),
    }),
  },
  subscriberoutedmessagesreply: { from: "relay", payload: struct({ NextInvoice: string, Error: string }) },

  pushroutedmessage: {
    from: "relay",
    reply: "ack",
    blob: "Payload",
    payload: struct({ Payload: base64, RV: id, Timestamp: time, Error: string }),
  },
  ack: { from: "client", payload: struct({ Error: string, ErrorCode: u32 }) },

  // Waypost's own: the first request to a relay whose welcome has `waypostprivate`.
  waypostadmit: { from: "client", reply: "waypostadmitreply", payload: struct({ Token: string }) },
  waypostadmitreply: { from: "relay", payload: struct({ Error: string }) },
} as const satisfies Record<string, Definition>;

type Table = typeof commands;
export type CommandName = keyof Table;
export type Payload<N extends CommandName> = TypeOf<Table[N]["payload"]>;
/** Any command that the given side sends. */
export type Command<S extends Side> = {
  [N in CommandName]: Table[N]["from"] extends S ? { name: N; tag: number; payload: Payload<N> } : never;
}[CommandName];

/** The client's commands that the relay answers. */
export type RequestName = {
  [N in CommandName]: Table[N] extends { from: "client"; reply: string } ? N : never;
}[CommandName];
export type ReplyName<N extends RequestName> = Table[N]["reply"];
export const replyTo = <N extends RequestName>(name: N): ReplyName<N> => commands[name].reply;

const SPARE = " ".repeat(FRAME_HEAD);

/** `WaypostRaw` is the length of a blob that follows the JSON, where its own key is left empty. */
const header = struct({ Command: string, Tag: u32, WaypostRaw: optional(u32) });

/**
 * A frame that is ready to be sealed. Nobody reads `TimeStamp`, so it stays 0 and gives no clock away. `bulk`: the other
 * end takes raw blobs.
 */
export function encodeCommand<N extends CommandName>(
  name: N,
  tag: number,
  payload: Payload<N>,
  bulk = false,
): Uint8Array {
  const { blob: key, payload: codec }: Definition = commands[name];
  const blob = bulk && key ? ((payload as Record<string, unknown>)[key] as Uint8Array) : undefined;
  const raw = blob && blob.length > RAW_BYTES ? blob : undefined;
  const writer = new JsonWriter();
  writer.raw(`${SPARE}{"Command":"${name}","TimeStamp":0,"Cleartext":false,"Tag":${tag}`);
  writer.raw(raw ? `,"WaypostRaw":${raw.length}}\n` : "}\n");
  codec.write(writer, raw ? { ...payload, [key as string]: base64.zero() } : payload);
  writer.raw("\n");
  return writer.finish(raw);
}

/**
 * Throws `protocol` unless this is a well-formed command that `from` may send. The caller checks the tag. A raw blob is
 * a view of `plaintext`.
 */
export function decodeCommand<S extends Side>(plaintext: Uint8Array, from: S): Command<S> {
  const reader = new JsonReader(plaintext);
  try {
    const { Command: name, Tag: tag, WaypostRaw: raw } = read(header, reader);
    const command: Definition | undefined = Object.hasOwn(commands, name) ? commands[name as CommandName] : undefined;
    if (command?.from !== from) throw new Error(`"${inertLine(name.slice(0, 40))}" is not supported`);
    const payload = read(command.payload, reader) as Record<string, unknown>;
    if (raw) {
      if (!command.blob || raw <= RAW_BYTES || reader.at + 1 + raw !== plaintext.length)
        throw new Error("its raw blob is too short, or out of place");
      payload[command.blob] = plaintext.subarray(-raw);
    }
    return { name, tag, payload } as Command<S>;
  } catch (error) {
    throw protocolError(`a bad command from the ${from}: ${messageOf(error)}`);
  }
}

/** What every invoice field holds under the free scheme. */
export const FREE_INVOICE = "free invoice";

// Clients recognise the two payment failures by their exact text.
export const UNPAID_PUSH = "invoice payment error on RM push";
export const unpaidSubscription = (rv: Id): string => `unpaid subscription to RV ${rv}`;
export const unpaidRvIn = (text: string): Id | undefined =>
  /^unpaid subscription to RV ([0-9a-f]{64})$/.exec(text)?.[1];
