import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs, { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { dirname, join } from "node:path";
import { sha256, toHex } from "#dist/src/crypto/primitives.js";
import { describeFile, fileId } from "#dist/src/protocol/files.js";
import { eventually, tempDir } from "../support/basics.js";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

export { tick } from "../posts/support.js";

export const MiB = 2 ** 20;

/** A new file; `content` may be a number of random bytes. */
export function sample(name, content, folder = tempDir()) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, typeof content === "number" ? randomBytes(content) : content);
  return path;
}

export const assertSame = (path, other) =>
  assert.ok(readFileSync(path).equals(typeof other === "string" ? readFileSync(other) : other), `${path} differs`);

/** Everything under a folder, hidden files included. */
export const tree = (folder) => (existsSync(folder) ? readdirSync(folder, { recursive: true }).sort() : []);
export const downloadsOf = (user) => tree(join(user.profile, "downloads"));

export async function pair(t, settings, options) {
  const relay = await testRelay(t, settings);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"], options);
  return { relay, alice, bob };
}

/** Waits until the user's newest transfer has these keys, and gives it. */
export const reaches = (user, expected) =>
  eventually(
    async () => {
      const last = (await user.file.transfers()).at(-1);
      return last && Object.entries(expected).every(([key, value]) => last[key] === value) && last;
    },
    `a transfer of ${user.nick} with ${JSON.stringify(expected)}`,
  );

/**
 * Stands between a running client and the relay for its chunks. `sizes` has those that were pushed. After `limit` of
 * them the others wait for `open()`, and those for which `lose(count)` holds are dropped as if the relay had lost them.
 */
export function watchChunks({ core }, { limit = Number.POSITIVE_INFINITY, lose = () => false } = {}) {
  const { postage } = core.link;
  const watch = { sizes: [], waiting: 0 };
  const opened = new Promise((resolve) => {
    watch.open = resolve;
  });
  let count = 0;
  core.link.postage = {
    subscribe: (...request) => postage.subscribe(...request),
    async push(session, letter) {
      if (letter.purpose !== "ftgetchunkreply") return postage.push(session, letter);
      const number = count++;
      if (number >= limit) {
        watch.waiting++;
        await Promise.race([opened, session.closed.then((error) => Promise.reject(error))]);
      }
      if (!lose(number)) await postage.push(session, letter);
      watch.sizes.push(letter.blob.length);
    },
  };
  return watch;
}

/** Makes every disk look to this process as if it had `disk.free` bytes left. */
export function smallDisk(t, free) {
  const disk = { free };
  const mock = t.mock.method(fs, "statfsSync", () => ({ bavail: disk.free, blocks: 1000, bsize: 1 }));
  syncBuiltinESMExports();
  t.after(() => {
    mock.mock.restore();
    syncBuiltinESMExports();
  });
  return disk;
}

/** A file as a raw peer offers it, in chunks of any size. */
export function rawFile({ me }, name, content, chunkSize = content.length, terms = undefined) {
  const pieces = [];
  for (let start = 0; start < content.length; start += chunkSize)
    pieces.push(content.subarray(start, start + chunkSize));
  const metadata = {
    ...describeFile(me, name, { size: content.length, hash: toHex(sha256(content)), hashes: [] }, terms),
    manifest: pieces.map((piece, index) => ({ index, size: piece.length, hash: sha256(piece) })),
  };
  const file_id = fileId(metadata);
  return { metadata, file_id, content, chunks: pieces.map((chunk, index) => ({ file_id, index, chunk, tag: 0 })) };
}

export async function rawPush(peer, { metadata, chunks }) {
  await peer.send("ftsendfile", { metadata });
  for (const chunk of chunks) await peer.send("ftgetchunkreply", chunk);
}

/** The payload of a raw peer's next message of this command. */
export async function nextOf(peer, command) {
  for (;;) {
    const message = await peer.receive();
    if (message.command === command) return message.payload;
  }
}
