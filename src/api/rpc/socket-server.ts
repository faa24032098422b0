import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { SECOND } from "../../common/clock.js";
import { WaypostError } from "../../common/errors.js";
import { readLines, writeLine } from "./lines.js";
import { RpcPeer } from "./peer.js";
import { type Call, MAX_REQUEST_LENGTH } from "./protocol.js";

/** How long a caller gets to read its last answers. */
const LINGER = 2 * SECOND;

function serve(socket: Socket, call: Call): RpcPeer {
  const peer = new RpcPeer(call, {
    send: (text) => writeLine(socket, text),
    congested: () => socket.writableNeedDrain,
    hold: (held) => (held ? socket.pause() : socket.resume()),
  });
  const answering = new Set<Promise<void>>();
  const take = (line: string) => {
    const answer = peer.receive(line).finally(() => answering.delete(answer));
    answering.add(answer);
  };
  const finish = () => Promise.all(answering).then(() => socket.end());
  const tooLong = () => {
    peer.refuse(new WaypostError("too-large", `a request is at most ${MAX_REQUEST_LENGTH} characters long`));
    void finish();
  };
  readLines(socket, take, { length: MAX_REQUEST_LENGTH, tooLong });
  socket.on("drain", () => peer.pump());
  socket.on("error", () => {});
  // A script that pipes in a request and closes its end still gets the answer.
  socket.on("end", () => {
    if (peer.greeted) return void socket.destroy();
    // A bot that died looks the same until a write fails, and its news may never come.
    if (peer.onlyWatching) socket.write("");
    void finish();
  });
  socket.on("close", () => peer.abort());
  return peer;
}

/** Serves JSON-RPC, a request a line, on a socket that only this user can reach. The caller holds the profile's lock. */
export async function serveSocket(path: string, call: Call): Promise<{ close(): Promise<void> }> {
  const peers = new Map<Socket, RpcPeer>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    peers.set(socket, serve(socket, call));
    socket.on("close", () => peers.delete(socket));
  });
  const isFile = process.platform !== "win32";
  if (isFile) rmSync(path, { force: true });
  await once(server.listen(path), "listening");
  // A connection that could not be accepted is tried again by its maker.
  server.on("error", () => {});
  if (isFile) chmodSync(path, 0o600);

  return {
    /** The path is free as soon as this is called. */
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
