import type { Socket } from "node:net";

/** Above the largest message that a relay carries, with every character escaped. */
export const MAX_LINE_LENGTH = 128 * 1024 * 1024;

/** Calls `take` with each line that is not blank. A longer one than the limit ends the connection. */
export function readLines(socket: Socket, take: (line: string) => void, limit = MAX_LINE_LENGTH): void {
  let partial = "";
  socket.setEncoding("utf8");
  socket.on("data", (text: string) => {
    const lines = text.split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop() as string;
    for (const line of lines) if (line.trim()) take(line);
    if (partial.length > limit) socket.destroy();
  });
}

/** Lines written in one turn of the event loop leave in one write. */
export function writeLine(socket: Socket, line: string): void {
  if (!socket.writable) return;
  if (!socket.writableCorked) {
    socket.cork();
    process.nextTick(() => socket.uncork());
  }
  socket.write(`${line}\n`);
}
