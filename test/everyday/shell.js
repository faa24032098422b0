import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { tempDir } from "../support/basics.js";
import { WAYPOST } from "../support/relay.js";

/** Test options that skip a test where a program is not installed. */
export const needs = (program) => ({ skip: spawnSync(program, ["--version"]).error && `${program} is not installed` });

/** The environment of a user who has `waypost` installed, and this profile. */
export function userEnvironment(profile) {
  const home = tempDir();
  symlinkSync(WAYPOST, join(home, "waypost"));
  const PATH = [home, dirname(process.execPath), process.env.PATH].join(delimiter);
  return { PATH, HOME: home, WAYPOST_PROFILE: profile, LANG: "C.UTF-8" };
}

/** Starts a program, which is stopped with its children after the test. It has `output` so far, and `done` gives its status. */
export function start(t, [file, ...args], options) {
  const child = spawn(file, args, { ...options, stdio: ["ignore", "pipe", "pipe"], detached: true });
  let running = true;
  const done = once(child, "close").then(([status]) => {
    running = false;
    return status;
  });
  const run = { output: "", done };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      run.output += text;
    });
  }
  t.after(() => {
    try {
      if (running) process.kill(-child.pid, "SIGKILL");
    } catch {
      // It has just ended.
    }
    return done;
  });
  return run;
}

/** The output of a program that must succeed. */
export async function outputOf(t, command, options) {
  const run = start(t, command, options);
  const status = await run.done;
  if (status !== 0) throw new Error(`${command.join(" ")} exited with ${status}: ${run.output}`);
  return run.output;
}
