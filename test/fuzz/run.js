// Usage: run.js SECONDS [TARGET…]. Fuzzes each target for that much CPU time, from a new seed.
import { fuzz } from "./fuzz.js";
import { targets } from "./targets.js";

const [seconds = 60, ...names] = process.argv.slice(2);
const seed = Date.now() % 2 ** 31;
for (const name of names.length ? names : Object.keys(targets)) {
  const start = process.cpuUsage();
  const { accepted, refused, slowestMs } = await fuzz(name, seed, () => {
    const { user, system } = process.cpuUsage(start);
    return user + system < seconds * 1e6;
  });
  const peak = Math.round(process.resourceUsage().maxRSS / 1024);
  console.log(
    `${name}, seed ${seed}: ${accepted} accepted, ${refused} refused; slowest ${Math.round(slowestMs)} ms; peak ${peak} MiB`,
  );
}
