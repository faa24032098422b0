// What one contact can make us store or send through posts.
import { DAY } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { encode, type Id } from "../../protocol/json/codec.js";
import { messages } from "../../protocol/messages.js";
import type { Share } from "../../protocol/posts.js";
import { maxPackedBytes } from "../../protocol/routed.js";
import { maxFrameBytes } from "../../protocol/session/properties.js";
import type { Core } from "../core.js";

const MIB = 2 ** 20;

interface Allowance {
  name: string;
  /** Completes "they have passed the day's limit for …". */
  what: string;
  count: number;
  bytes: number;
}

/** Posts and statuses from someone whom we subscribe to. */
export const RECEIVED: Allowance = { name: "posts-in", what: "posts and comments", count: 50_000, bytes: 256 * MIB };
/** Statuses on our posts, each of which goes out again to every subscriber. */
export const COMMENTED: Allowance = { name: "posts-commented", what: "comments", count: 1000, bytes: 16 * MIB };
/** Replies, lists, and the posts and statuses that they ask for. */
export const ANSWERED: Allowance = { name: "posts-out", what: "requests about posts", count: 25_000, bytes: 256 * MIB };

/** Throws `limit` once the contact's allowance for the day is used up. Call it in a transaction. */
export function spend({ limits }: Core, peer: Id, { name, what, count, bytes }: Allowance, size = 0): void {
  if (
    !limits.allow(peer, { name, count, period: DAY }) ||
    !limits.allow(peer, { name: `${name}-bytes`, count: bytes, period: DAY }, size)
  )
    throw new WaypostError("limit", `the day's limit for ${what} is used up`);
}

/** As it is stored, and as it is sent. */
export const packShare = (share: Share): Uint8Array => encode(messages.postshare, share);

/** For the message's header and a commenter's nick. */
const HEADROOM = 4096;

/** What we write must fit a message even if no one subscribes yet, or it could never be fetched. */
export function checkFits({ link }: Core, share: Share, what: string): void {
  const { length } = packShare(share);
  const limit = maxPackedBytes(maxFrameBytes(link.properties)) - HEADROOM;
  if (length > limit)
    throw new WaypostError("too-large", `${what} takes ${length} bytes and the relay carries ${limit}; shorten it`);
}
