import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";

/** A server that can be started again and again, and never outlives this process. */
export class Child {
  /** All that it wrote, on either output. */
  log = "";
  #process;
  #exited;

  get pid() {
    return this.#process.pid;
  }

  /** Resolves with its standard output so far, once `isReady` is content with that. */
  start(command, args, isReady) {
    const started = spawn(command, args, { stdio: ["ignore", "pipe", "pipe"] });
    const kill = () => started.kill("SIGKILL");
    process.on("exit", kill);
    this.#process = started;
    this.#exited = once(started, "close").finally(() => process.off("exit", kill));
    for (const stream of [started.stdout, started.stderr]) {
      stream.on("data", (text) => {
        this.log += text;
      });
    }
    return new Promise((resolve, reject) => {
      let output = "";
      started.stdout.on("data", function gather(text) {
        output += text;
        if (!isReady(output)) return;
        this.off("data", gather);
        resolve(output);
      });
      this.#exited.then(([status]) => reject(new Error(`${command} exited with ${status}: ${this.log}`)), reject);
    });
  }

  /** Gives the exit status. */
  async stop(signal) {
    this.#process.kill(signal);
    return (await this.#exited)[0];
  }
}

/** Milliseconds of CPU that a process has used, on all its threads, to the nearest ten. Linux only. */
export function cpuOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** Megabytes that a process has in memory, now and at its peak. Linux only. */
export function memoryOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, "utf8");
  const read = (name) => (Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6;
  return { now: read("VmRSS"), peak: read("VmHWM") };
}
