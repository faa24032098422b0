import { once } from "node:events";
import { createServer, type IncomingMessage, STATUS_CODES } from "node:http";
import { type AddressInfo, isIPv4 } from "node:net";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import { codeOf, messageOf, WaypostError } from "../../common/errors.js";
import type { Handle } from "../handle.js";
import { RpcPeer } from "./peer.js";
import { MAX_REQUEST_LENGTH } from "./protocol.js";

const MAX_CONNECTIONS = 256;
/** With more than this unsent, a connection's next requests wait. */
const CONGESTED_BYTES = 64 * 1024;

/** Reads `PORT` or `HOST:PORT`. Nothing encrypts this connection, so the host must be a loopback one. */
export function parseLoopback(text: string): { host: string; port: number } {
  const [, given = "127.0.0.1", port] = /^(?:(.+):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = given === "localhost" ? "127.0.0.1" : given === "[::1]" ? "::1" : given;
  if (!(Number(port) <= 65_535)) throw new WaypostError("usage", "--ws takes PORT or 127.0.0.1:PORT; 0 picks a port");
  if (host === "::1" || (isIPv4(host) && host.startsWith("127."))) return { host, port: Number(port) };
  throw new WaypostError("usage", "--ws listens only on loopback; reach it from elsewhere through an SSH tunnel");
}

function turnAway(socket: Duplex, status: number, why: string): void {
  const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, "Connection: close", "Content-Type: text/plain"];
  if (status === 401) head.push("WWW-Authenticate: Bearer");
  socket.end(`${head.join("\r\n")}\r\n\r\n${why}\n`, () => socket.destroy());
}

function serve(ws: WebSocket, handle: Handle, token: string): void {
  const peer = new RpcPeer(
    (name, params, { signal, timeout }) => handle.call(name, params as never, { signal, timeout, token }),
    {
      send: (text) => ws.send(text, () => peer.pump()),
      congested: () => ws.bufferedAmount > CONGESTED_BYTES,
      hold: (held) => (held ? ws.pause() : ws.resume()),
    },
  );
  ws.on("message", (data) => void peer.receive(String(data)));
  ws.on("error", () => {});
  ws.on("close", () => peer.abort());
}

/** Serves JSON-RPC, a request a message, to those who show a token. This process need not own the profile. */
export async function serveWebSocket(
  handle: Handle,
  { host, port }: { host: string; port: number },
): Promise<{ url: string; close(): void }> {
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_REQUEST_LENGTH });
  const server = createServer((_request, response) =>
    response.writeHead(426, { upgrade: "websocket", connection: "close" }).end("this port speaks only WebSocket\n"),
  );
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    throw new WaypostError("usage", `cannot listen for bots (${messageOf(error)}); give --ws another port`);
  }
  const bound = (server.address() as AddressInfo).port;
  const url = `ws://${host === "::1" ? "[::1]" : host}:${bound}`;
  // Some libraries name the server itself as their origin. No page can, since nothing is served from here.
  const ownOrigins = [url, `ws://localhost:${bound}`].flatMap((own) => [own, own.replace("ws", "http")]);

  server.on("error", () => {});
  server.on("upgrade", async (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    socket.on("error", () => {});
    const { authorization = "", origin = request.headers["sec-websocket-origin"] } = request.headers;
    if (origin !== undefined && !ownOrigins.includes(String(origin)))
      return turnAway(socket, 403, "web pages may not connect; send no Origin header");
    const token = /^Bearer +(\S+)$/i.exec(authorization)?.[1];
    if (!token) return turnAway(socket, 401, "send the header Authorization: Bearer TOKEN");
    try {
      await handle.call("token.check", { token });
    } catch (error) {
      if (codeOf(error) === "forbidden")
        return turnAway(socket, 401, "that token is not valid; make one with: waypost token new NAME");
      return turnAway(socket, 503, "the profile is not open; try again shortly");
    }
    sockets.handleUpgrade(request, socket, head, (ws) => serve(ws, handle, token));
  });

  return {
    url,
    close() {
      server.close().closeAllConnections();
      sockets.close();
      for (const ws of sockets.clients) {
        ws.close(1001, "the daemon is stopping");
        ws.terminate();
      }
    },
  };
}
