import assert from "node:assert/strict";
import stringWidth from "string-width";
import { Actions } from "#dist/cli/chat/actions.js";
import { control } from "#dist/cli/chat/controls.js";
import { KeyDecoder } from "#dist/cli/chat/keys.js";
import { Screen } from "#dist/cli/chat/screen.js";
import { Session } from "#dist/cli/chat/session.js";
import { Handle } from "#dist/src/api/handle.js";
import { systemClock } from "#dist/src/common/clock.js";
import { eventually } from "../support/basics.js";

/** Waits until the text that `read` gives matches, and shows that text if it never does. */
export async function showing(read, pattern) {
  try {
    return await eventually(async () => pattern.exec(await read()), pattern, 30_000);
  } catch (error) {
    throw new Error(`${error.message} in:\n${await read()}`);
  }
}

/** A frame as lines. It must fill the screen and keep inside it. */
function linesOf({ rows, cursor }, { width, height }) {
  const lines = rows.map((parts) =>
    parts.reduce((line, [column, row]) => {
      assert.ok(stringWidth(line) <= column, line);
      return line + " ".repeat(column - stringWidth(line)) + row.map(([text]) => text).join("");
    }, ""),
  );
  assert.equal(lines.length, height);
  for (const line of lines) assert.ok(stringWidth(line) <= width && !/[\p{Cc}\u202e]/u.test(line), line);
  assert.ok(cursor.row >= 0 && cursor.row < height && cursor.column < width);
  return lines.map((line) => line.trimEnd());
}

/**
 * The screen with no terminal, on a profile that may be another's. `type(text)` is what a terminal would send, `key`
 * takes a key's name, `sees(pattern)` waits for the screen's text, and `drawn()` for the next frame.
 */
export async function testScreen(t, profile) {
  const handle = await Handle.open(profile, { stayConnected: true });
  const session = new Session(handle);
  await session.readList();
  const host = {
    size: { width: 80, height: 24 },
    text: "",
    rings: 0,
    draw(frame) {
      host.text = linesOf(frame, host.size).join("\n");
    },
    ring: () => host.rings++,
  };
  const screen = new Screen(session, host);
  const actions = new Actions(screen);
  const decoder = new KeyDecoder(systemClock, (input) => control(screen, actions, input));
  const stop = new AbortController();
  const following = session.follow((change) => screen.update(change), stop.signal);
  t.after(async () => {
    stop.abort();
    await handle.close(true);
    await following;
  });
  return Object.assign(host, {
    type: (text) => decoder.write(text),
    key: (name) => control(screen, actions, { type: "key", name }),
    sees: (pattern) => showing(() => host.text, pattern),
    async drawn() {
      await screen.update("states");
      await new Promise(setImmediate);
      return host.text;
    },
  });
}
