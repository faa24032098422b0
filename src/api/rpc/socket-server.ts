import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { SECOND } from "../../common/clock.js";
import { readLines, writeLine } from "./lines.js";
import { type Call, RpcPeer } from "./peer.js";

/** How long a caller gets to read its last answers. */
const LINGER = 2 * SECOND;

/** Serves JSON-RPC, a request a line, on a socket that only this user can reach. The caller holds the profile's lock. */
export async function serveSocket(path: string, call: Call): Promise<{ close(): Promise<void> }> {
  const peers = new Map<Socket, RpcPeer>();
  // A script that pipes in a request and closes its end still gets the answer.
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const peer = new RpcPeer(call, (text) => {
      writeLine(socket, text);
      // One that does not read its answers gets no more of them, and slows no one else.
      if (socket.writableNeedDrain) socket.pause();
    });
    const answering = new Set<Promise<void>>();
    peers.set(socket, peer);
    readLines(socket, (line) => {
      const answer = peer.receive(line).finally(() => answering.delete(answer));
      answering.add(answer);
    });
    socket.on("drain", () => socket.resume());
    socket.on("error", () => {});
    socket.on("end", () => (peer.greeted ? socket.destroy() : Promise.all(answering).then(() => socket.end())));
    socket.on("close", () => {
      peers.delete(socket);
      peer.abort();
    });
  });
  const isFile = process.platform !== "win32";
  if (isFile) rmSync(path, { force: true });
  await once(server.listen(path), "listening");
  if (isFile) chmodSync(path, 0o600);

  return {
    async close() {
      const closed = once(server.close(), "close");
      for (const [socket, peer] of peers) {
        peer.sayClosing();
        socket.resume().end(() => peer.greeted || socket.destroy());
      }
      const timer = setTimeout(() => {
        for (const socket of peers.keys()) socket.destroy();
      }, LINGER);
      await closed;
      clearTimeout(timer);
    },
  };
}
