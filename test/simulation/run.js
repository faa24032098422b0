// Usage: run.js SEED replays one seed step by step; run.js FIRST COUNT runs many and lists those that fail.
import { simulate } from "./simulate.js";

const [first = 0, count] = process.argv.slice(2).map(Number);
if (count === undefined) {
  console.log(await simulate(first, { log: console.log }));
} else {
  let failed = 0;
  for (let seed = first; seed < first + count; seed++) {
    await simulate(seed).catch((error) => {
      failed++;
      console.log(error.message.split("\n")[0]);
    });
  }
  console.log(`${count - failed} passed, ${failed} failed`);
  process.exitCode = failed ? 1 : 0;
}
