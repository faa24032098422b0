import type { Socket } from "node:net";

/** Calls `take` with each line that is not blank, and `tooLong`, once, in place of one that passes the limit. */
export function readLines(
  socket: Socket,
  take: (line: string) => void,
  limit?: { length: number; tooLong(): void },
): void {
  let partial = "";
  const read = (text: string) => {
    const lines = text.split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop() as string;
    // Trimming also drops a byte-order mark.
    for (const line of lines.map((line) => line.trim())) if (line) take(line);
    if (!limit || partial.length <= limit.length) return;
    partial = "";
    socket.off("data", read);
    limit.tooLong();
  };
  socket.setEncoding("utf8").on("data", read);
  // A script may leave the ending off its last line.
  if (limit) socket.on("end", () => read("\n"));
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
