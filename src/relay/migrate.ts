// Moves a relay's records between two stores. A blob leaves the source only once the target holds it durably, and
// every step can be repeated, so a migration that was cut short is resumed by running it again.
import { randomUUID } from "node:crypto";
import { WaypostError } from "../common/errors.js";
import { inertLine } from "../common/text.js";
import { equalBytes } from "../crypto/primitives.js";
import type { Id } from "../protocol/json/codec.js";
import { revokedTokens } from "./registry.js";
import type { BlobInfo, Records, RelayStore, StoredBlob } from "./store/interface.js";

/** Records listed at a time, and bytes of blobs held at a time. */
const [PAGE, GROUP_BYTES] = [1000, 16 * 2 ** 20];

export interface Migration {
  /** Moved. */
  blobs: number;
  bytes: number;
  /** Copied, or found in the target already. They stay in the source too, until they expire. */
  paid: number;
  redemptions: number;
  /** Blobs left in the source, because the target holds other bytes at their RV. */
  conflicts: number;
  /** The target already belonged to a relay with another identity, and keeps it. */
  otherIdentity: boolean;
}

export interface MigrateOptions {
  /** Hex digits: only RVs that start with them. Spent payments name no RV, so all of those are copied regardless. */
  prefix?: string;
  /** Called after each step with the figures so far. */
  onProgress?(progress: Readonly<Migration>): void;
}

/** Throws `usage` or `storage`. Relays may go on using either store meanwhile. */
export async function migrate(from: RelayStore, to: RelayStore, options: MigrateOptions = {}): Promise<Migration> {
  const prefix = (options.prefix ?? "").trim().toLowerCase();
  if (!/^[0-9a-f]{0,64}$/.test(prefix))
    throw new WaypostError("usage", `an RV prefix is up to 64 hex digits, not "${inertLine(prefix.slice(0, 70))}"`);
  await checkDistinct(from, to);
  const otherIdentity = await copyState(from, to);
  const done: Migration = { blobs: 0, bytes: 0, paid: 0, redemptions: 0, conflicts: 0, otherIdentity };

  // Payments go first, so that no blob arrives whose payment could be spent again or whose RV seems unpaid.
  for await (const payments of pages(from, "redemptions", "")) {
    await Promise.all(payments.map((payment) => to.markPaid([], payment)));
    done.redemptions += payments.length;
    options.onProgress?.(done);
  }
  for await (const marks of pages(from, "paid", prefix)) {
    await to.markPaid(marks);
    done.paid += marks.length;
    options.onProgress?.(done);
  }
  for await (const page of pages(from, "blobs", prefix)) {
    for (const rvs of groups(page)) {
      await moveBlobs(from, to, await from.get(rvs), done);
      options.onProgress?.(done);
    }
  }
  return done;
}

/** One store can go by two names, and moving it onto itself would empty it. */
async function checkDistinct(from: RelayStore, to: RelayStore): Promise<void> {
  const probe = `migration:${randomUUID()}`;
  await to.setState(probe, "");
  const same = (await from.state()).has(probe);
  await to.setState(probe, null);
  if (same) throw new WaypostError("usage", "the source and the target are the same store; name two different ones");
}

/** Copies the identity, bans and tokens. What the target has stands, except that a revocation always carries over. */
async function copyState(from: RelayStore, to: RelayStore): Promise<boolean> {
  const state = await from.state();
  const revoked = new Set([...revokedTokens(state)].map((name) => `token:${name}`));
  const entries = [...state].filter(([key]) => !/^(?:node|migration):/.test(key));
  for (const [key, value] of entries) await (revoked.has(key) ? to.setState(key, value) : to.claimState(key, value));
  return state.has("identity") && state.get("identity") !== (await to.state()).get("identity");
}

async function* pages<Kind extends keyof Records>(store: RelayStore, kind: Kind, prefix: string) {
  const keyOf = (record: Records[keyof Records]) => ("hash" in record ? record.hash : record.rv);
  for (let next = prefix.padEnd(64, "0"); next.length === 64; ) {
    const page = (await store.list(kind, next, PAGE)).filter((record) => keyOf(record).startsWith(prefix));
    if (page.length) yield page;
    const last = page[PAGE - 1];
    if (!last) return;
    next = (BigInt(`0x${keyOf(last)}`) + 1n).toString(16).padStart(64, "0");
  }
}

function* groups(page: BlobInfo[]): Generator<Id[]> {
  const rvs: Id[] = [];
  let bytes = 0;
  for (const { rv, size } of page) {
    if (rvs.length && bytes + size > GROUP_BYTES) {
      yield rvs.splice(0);
      bytes = 0;
    }
    rvs.push(rv);
    bytes += size;
  }
  yield rvs;
}

async function moveBlobs(from: RelayStore, to: RelayStore, blobs: StoredBlob[], done: Migration): Promise<void> {
  const results = await Promise.all(blobs.map((blob) => to.put(blob)));
  const occupied = blobs.filter((_, i) => results[i] !== "stored").map(({ rv }) => rv);
  const standing = new Map((await to.get(occupied)).map(({ rv, data }) => [rv, data]));
  const safe = blobs.filter(({ rv, data }, i) => {
    const other = standing.get(rv);
    return results[i] === "stored" || (other && equalBytes(other, data));
  });
  await Promise.all(safe.map(({ rv, time }) => from.remove(rv, time)));
  done.blobs += safe.length;
  done.bytes += safe.reduce((sum, { data }) => sum + data.length, 0);
  done.conflicts += blobs.length - safe.length;
}
