// What each key does.
import type { Actions } from "./actions.js";
import type { Input } from "./keys.js";
import { PostView } from "./posts.js";
import { STYLE } from "./rows.js";
import type { Screen } from "./screen.js";

const WHEEL_ROWS = 3;

function answer({ prompt: { question } }: Screen, input: Input): void {
  if (input.type === "text") question?.editor.insert(input.text);
  else if (input.type !== "key") return;
  else if (input.name === "enter") question?.answer(question.editor.text.trim());
  else if (input.name === "escape" || input.name === "ctrl-c") question?.answer(undefined);
  else question?.editor.press(input.name);
}

/** Opens the next entry of the side list that `fits`, going round. */
function move(screen: Screen, step: 1 | -1, fits: (unread: number) => unknown = () => true): boolean {
  const { entries, place } = screen;
  const at = entries.findIndex(({ id }) => id === place);
  const others = [...entries.slice(at + 1), ...entries.slice(0, at)];
  const next = (step < 0 ? others.reverse() : others).find(({ unread }) => fits(unread));
  if (next) screen.open(next.id);
  return next !== undefined;
}

/** Undoes one thing at a time, the most recent first. */
function retreat(screen: Screen): void {
  const { back, view, prompt } = screen;
  if (/^\/\S*$/.test(prompt.editor.text)) prompt.editor.set("");
  else if (screen.panel) screen.panel = undefined;
  else if (screen.clearNotes()) return;
  else if (back) back();
  else if (!(view instanceof PostView)) view.jump(view.pane.chosen ? "start" : "end");
}

/** Keys that work on what is shown while nothing is being typed. Says whether `name` is one. */
function browse(screen: Screen, name: string): boolean {
  const { pane, panel } = screen;
  const { chosen } = pane;
  const step = name === "up" ? -1 : name === "down" ? 1 : undefined;
  if (step && chosen) pane.step(step);
  else if (step && (panel || screen.view instanceof PostView)) pane.scroll(step);
  else if (name === "enter" && chosen) chosen.open?.();
  else if (name === "enter" && panel) screen.panel = undefined;
  else if (name === "home" || name === "end") press(screen, `ctrl-${name}`);
  else if (name === "ctrl-c" && panel) screen.panel = undefined;
  else if (name === "ctrl-c" || name === "ctrl-d") screen.host.quit();
  else return false;
  return true;
}

function press(screen: Screen, name: string): void {
  const { pane, panel, view, prompt, host } = screen;
  const page = Math.max(1, pane.height - 2);
  switch (name) {
    case "ctrl-n":
    case "alt-down":
      move(screen, 1);
      break;
    case "ctrl-p":
    case "alt-up":
      move(screen, -1);
      break;
    case "ctrl-g":
    case "alt-a":
      if (move(screen, 1, Boolean) || view.jump("end")) break;
      screen.clearNotes();
      screen.note("Nothing is unread elsewhere.", STYLE.dim);
      break;
    case "pageup":
    case "pagedown":
      pane.scroll(name === "pageup" ? -page : page);
      break;
    case "ctrl-home":
    case "ctrl-end":
      if (!panel) view.jump(name === "ctrl-home" ? "start" : "end");
      else if (name === "ctrl-home") pane.toStart();
      else pane.toEnd();
      break;
    case "tab":
    case "shift-tab":
      prompt.tab(name === "tab" ? 1 : -1);
      break;
    case "escape":
      retreat(screen);
      break;
    case "ctrl-r":
      prompt.editor.take();
      prompt.editor.set("/search ");
      break;
    case "ctrl-c":
      prompt.editor.take();
      break;
    case "ctrl-l":
      host.forget();
      break;
    default:
      prompt.editor.press(name);
  }
}

export function control(screen: Screen, actions: Actions, input: Input): void {
  const { prompt, layout } = screen;
  const name = input.type === "key" ? input.name : "";
  if (!name.endsWith("tab")) prompt.settle();
  if (name === "ctrl-z") screen.host.suspend();
  else if (prompt.question) answer(screen, input);
  else if (input.type === "text") prompt.editor.insert(input.text);
  else if (input.type === "wheel") screen.pane.scroll(input.step * WHEEL_ROWS);
  else if (input.type === "click") {
    const { id, block } = layout?.at(input.row, input.column) ?? {};
    if (id !== undefined) screen.open(id);
    else block?.open?.();
  } else if (prompt.editor.text || !browse(screen, name)) {
    if (name === "enter") actions.submit();
    else press(screen, name);
  }
  screen.draw();
}
