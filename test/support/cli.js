// The real program, as child processes.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { eventually, tempDir } from "./basics.js";
import { WAYPOST } from "./relay.js";

/**
 * Starts `waypost ARGS`. The result has the `child`, its `stdout` and `stderr` so far, `rows()` for the whole JSON lines
 * among them, `line(match)` to wait for one, `kill(signal)`, and `done`, which gives it back with its exit `status`.
 */
export function startCli(args, { input, env, cwd, keepInput } = {}) {
  const child = spawn(process.execPath, [WAYPOST, ...args], { env: { ...process.env, ...env }, cwd });
  const kill = () => child.kill("SIGKILL");
  process.setMaxListeners(0).on("exit", kill);
  const run = {
    child,
    stdout: "",
    stderr: "",
    rows: () =>
      run.stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    line: (match) =>
      eventually(() => {
        const row = run.rows().find(match);
        if (!row && "status" in run) throw new Error(`waypost ${args.join(" ")} ended: ${run.stderr}`);
        return row;
      }),
    kill(signal = "SIGKILL") {
      child.kill(signal);
      return run.done;
    },
    done: once(child, "close").then(([status]) => {
      process.off("exit", kill);
      return Object.assign(run, { status });
    }),
  };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      run[name] += text;
    });
  }
  child.stdin.on("error", () => {});
  if (!keepInput) child.stdin.end(input);
  return run;
}

export const runCli = (args, options) => startCli(args, options).done;

/** Commands on one profile: `start` and `run` as above, and `json`, which must succeed and gives the rows. */
export function cliUser(profile = tempDir()) {
  const start = (args, options) => startCli(["--profile", profile, ...args], options);
  return {
    profile,
    start,
    run: (args, options) => start(args, options).done,
    async json(args, options) {
      const run = await start(["--json", ...args], options).done;
      if (run.status !== 0) throw new Error(`waypost ${args.join(" ")} exited with ${run.status}: ${run.stderr}`);
      return run.rows();
    },
  };
}
