import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A SOCKS5 proxy at `at` that takes every name to mean loopback, and notes in `asked` each name and port. With `login`,
 * as USER:PASSWORD, it lets in no one else. It runs until `stop()` or the end of the test.
 */
export async function socksProxy(t, login) {
  const asked = [];
  const sockets = [];
  async function talk(socket) {
    sockets.push(socket.on("error", () => {}));
    const exchange = (...bytes) => {
      if (bytes.length) socket.write(Buffer.of(...bytes));
      return new Promise((resolve) => socket.once("data", resolve));
    };
    await exchange();
    let request = await exchange(5, login ? 2 : 0);
    if (login) {
      const given = `${request.subarray(2, 2 + request[1])}:${request.subarray(3 + request[1])}`;
      if (given !== login) return socket.end(Buffer.of(1, 1));
      request = await exchange(1, 0);
    }
    const port = request.readUInt16BE(request.length - 2);
    asked.push(`${request[3] === 3 ? request.subarray(5, -2) : "an IP address"}:${port}`);
    const reply = (status) => socket.write(Buffer.of(5, status, 0, 1, 0, 0, 0, 0, 0, 0));
    const far = connect(port, "127.0.0.1", () => reply(0) && socket.pipe(far).pipe(socket));
    far.on("error", () => reply(5));
    socket.on("close", () => far.destroy());
  }
  const server = createServer(talk);
  await once(server.listen(0, "127.0.0.1"), "listening");
  function stop() {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
  t.after(stop);
  return { asked, at: `127.0.0.1:${server.address().port}`, stop };
}
