// The screen as a process: the terminal, signals, and having the profile open.

import { SECOND, systemClock } from "../../src/common/clock.js";
import { sleep } from "../../src/common/signal.js";
import { counted } from "../../src/common/text.js";
import type { Context } from "../context.js";
import { notice } from "../output.js";
import { Actions } from "./actions.js";
import { control } from "./controls.js";
import { expectedConversation } from "./execute.js";
import { KeyDecoder } from "./keys.js";
import { Screen } from "./screen.js";
import { Session } from "./session.js";
import { Terminal } from "./terminal.js";

const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2", "SIGALRM"] as const;
/** How long commands that are under way get before the profile is closed. What they have queued stays queued. */
const PATIENCE = 2 * SECOND;

type Ending = "quit" | "suspend";

/** Resolves when the user or the system wants the screen gone, and rejects with any error that nothing has caught. */
async function attend(screen: Screen, actions: Actions, terminal: Terminal, ending: Promise<Ending>): Promise<Ending> {
  const { stdin, stdout } = process;
  const { host } = screen;
  let crash = (_error: unknown) => {};
  const crashed = new Promise<never>((_, reject) => {
    crash = reject;
  });
  const decoder = new KeyDecoder(systemClock, (input) => control(screen, actions, input));
  const redraw = () => {
    terminal.forget();
    screen.draw();
  };
  const listeners: [NodeJS.EventEmitter, string, (data: string) => void][] = [
    ...ENDING_SIGNALS.map((signal): [NodeJS.Process, string, () => void] => [process, signal, host.quit]),
    [process, "SIGTSTP", host.suspend],
    [process, "SIGCONT", () => [terminal.enter(), redraw()]],
    [process, "uncaughtException", crash],
    [stdin, "data", (data) => decoder.write(data)],
    [stdin, "end", host.quit],
    [stdout, "resize", redraw],
  ];
  for (const [emitter, event, listener] of listeners) emitter.on(event, listener);
  const stop = new AbortController();
  try {
    terminal.enter();
    stdin.setEncoding("utf8").resume();
    screen.draw();
    void screen.session.follow((change) => screen.update(change), stop.signal);
    return await Promise.race([ending, crashed]);
  } finally {
    stop.abort();
    stdin.pause();
    terminal.leave();
    for (const [emitter, event, listener] of listeners) emitter.off(event, listener);
  }
}

async function endsInTime(work: Promise<unknown>): Promise<boolean> {
  const waited = new AbortController();
  const limit = sleep(systemClock, PATIENCE, waited.signal).then(() => false);
  return Promise.race([work.then(() => true), limit]).finally(() => waited.abort());
}

/** Lets what was entered reach the profile, and says what is left undone. */
async function finish({ session, running, prompt }: Screen, actions: Actions): Promise<void> {
  while (prompt.question) prompt.question.answer(undefined);
  const ownerAnswers = () => endsInTime(session.handle.call("whoami", {}));
  while (!(await endsInTime(actions.said)))
    if (!(await ownerAnswers()))
      return notice("the process that has the profile open does not answer; what you entered last may not be sent");
  await endsInTime(Promise.all(running));
  if (!(await endsInTime(session.readStatus()))) return;
  const { connected, queued = 0 } = session.status ?? {};
  const left = [!connected && queued && counted(queued, "message"), session.transfers.size && "a transfer"].filter(
    Boolean,
  );
  if (left.length && session.handle.client) notice(`left for any later command to finish: ${left.join(" and ")}`);
}

export async function fullScreen(context: Context, start: { who?: string; invite?: string }): Promise<void> {
  const terminal = new Terminal();
  let end = (_ending: Ending) => {};
  const host = Object.assign(terminal, {
    quit: () => end("quit"),
    suspend: () => process.platform !== "win32" && end("suspend"),
  });
  // A terminal that has hung up fails every write and read.
  for (const stream of [process.stdin, process.stdout, process.stderr]) stream.on("error", host.quit);
  let screen: Screen | undefined;
  let { who, invite } = start;

  for (;;) {
    const ending = await context.withProfile(
      async (handle) => {
        try {
          const session = Object.assign(screen?.session ?? new Session(handle), { handle });
          const first = who && (await expectedConversation(handle, who, { seen: true, timeout: context.timeout })).id;
          await session.readList();
          screen ??= new Screen(session, host, first);
          await screen.view.load();
          screen.settings = (await handle.call("config.list", {})).map(({ key }) => key);
          const actions = new Actions(screen);
          if (invite) actions.run({ name: "accept", values: { text: invite } });
          who = invite = undefined;
          const wanted = new Promise<Ending>((resolve) => {
            end = resolve;
          });
          const ending = await attend(screen, actions, terminal, wanted);
          await finish(screen, actions);
          return ending;
        } finally {
          await handle.close(true);
        }
      },
      { stayConnected: true },
    );
    if (ending === "quit") return;
    // The profile is closed by now: a stopped process that owned it would hold up every other command.
    process.kill(0, "SIGTSTP");
  }
}
