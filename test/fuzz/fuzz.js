import { WaypostError } from "#dist/src/common/errors.js";
import { dice } from "../simulation/world.js";
import { targets } from "./targets.js";

const TOKENS = [
  '"',
  "\\",
  "\\u",
  "\\ud800",
  "{",
  "}",
  "[",
  "]",
  ",",
  ":",
  "\n",
  "\r\n",
  " ",
  "\0",
  "\ufeff",
  "%",
  "=",
  "#",
  "/",
  "@",
  "null",
  "-1",
  "1e999",
  "18446744073709551616",
  '"__proto__":',
  "--embed[",
  "]--",
];
const MAX_BYTES = 1024 * 1024;

function mutate(input, others, { below, pick, chance }) {
  // Long hex fields would otherwise soak up nearly every mutation.
  let at = below(input.length + 1);
  if (chance(0.5)) while (at < input.length && /[0-9a-f]/.test(String.fromCharCode(input[at]))) at++;
  const piece = input.subarray(at, at + 1 + below(pick([2, 8, 64])));
  const splice = (cut, insert) => Buffer.concat([input.subarray(0, at), Buffer.from(insert), input.subarray(at + cut)]);
  const repeated = (bytes) =>
    Buffer.alloc(Math.min(bytes.length * 2 ** below(chance(0.02) ? 19 : 8), MAX_BYTES), bytes.length ? bytes : 0);
  const other = Buffer.from(pick(others));
  return pick([
    () => splice(1, [below(256)]),
    () => splice(1, [input[at] ^ (1 << below(8))]),
    () => splice(piece.length, ""),
    () => splice(chance(0.5) ? piece.length : 0, pick(TOKENS)),
    () => splice(0, repeated(piece)),
    () => splice(0, repeated(Buffer.from(pick(TOKENS)))),
    () => splice(input.length, chance(0.5) ? "" : other.subarray(below(other.length))),
  ])();
}

/**
 * Feeds mutated inputs to a target for as long as `more(runs)` says. A parser may accept one or throw a WaypostError;
 * anything else is thrown on. Returns how many it took and refused, and the most CPU milliseconds that one cost.
 */
export async function fuzz(name, seed, more) {
  const rolls = dice(seed);
  const outcome = { accepted: 0, refused: 0, slowestMs: 0 };
  for (let runs = 0; more(runs); runs++) {
    // Node lets go of a failed zlib stream only on the next turn of the event loop.
    if (runs % 32 === 0) await new Promise(setImmediate);
    const [samples, parse] = rolls.pick(targets[name]);
    let input = Buffer.from(rolls.pick(samples));
    for (let times = rolls.pick([1, 1, 2, 3, 8]); times--; )
      input = mutate(input, samples, rolls).subarray(0, 2 * MAX_BYTES);
    const before = process.cpuUsage();
    try {
      parse(input);
      outcome.accepted++;
    } catch (error) {
      if (!(error instanceof WaypostError))
        throw new Error(`${name}, seed ${seed}, run ${runs}: ${input.toString("base64", 0, 600)}`, { cause: error });
      outcome.refused++;
    }
    outcome.slowestMs = Math.max(outcome.slowestMs, process.cpuUsage(before).user / 1000);
  }
  return outcome;
}
