// Polynomials from random 32-bit words.
import { P, PADDED, set } from "./ring";

/** How many coefficients of a short polynomial are not zero. */
export const WEIGHT = 286;

/** The caller puts P random words here before each draw. */
export const entropy = memory.data(4 * PADDED, 16);

export function drawSmall(out: usize): void {
  for (let i = 0; i < P; i++) set(out, i, i32(((load<u32>(entropy + 4 * i) & 0x3fffffff) * 3) >> 30) - 1);
}

/** The low two bits of a word hold a coefficient, and sorting by the rest shuffles them. */
export function drawShort(out: usize): void {
  for (let i = 0; i < PADDED; i++) {
    const word = load<i32>(entropy + 4 * i);
    store<i32>(entropy + 4 * i, i < WEIGHT ? word & ~1 : i < P ? (word & ~3) | 1 : i32.MAX_VALUE);
  }
  sortEntropy();
  for (let i = 0; i < P; i++) set(out, i, (load<i32>(entropy + 4 * i) & 3) - 1);
}

/** Batcher's merge exchange (Knuth, algorithm 5.2.2M), a sorting network. */
function sortEntropy(): void {
  const top = 512;
  for (let run = top; run > 0; run >>= 1) {
    exchange(0, run, run);
    for (let q = top; q > run; q >>= 1) exchange(run, run, q - run);
  }
}

/** Orders each word of every other run, from `first` on, with the word `distance` further. */
function exchange(first: i32, run: i32, distance: i32): void {
  const width = run < 4 ? 1 : 4;
  for (let i = first; i < PADDED - distance; i += width, i += (i ^ first) & run) {
    const low = entropy + 4 * i;
    const high = low + 4 * distance;
    if (width === 4) {
      const a = v128.load(low);
      const b = v128.load(high);
      v128.store(low, i32x4.min_s(a, b));
      v128.store(high, i32x4.max_s(a, b));
    } else {
      // A scalar minimum might be compiled to a branch.
      const a = v128.load32_zero(low);
      const b = v128.load32_zero(high);
      v128.store32_lane(low, i32x4.min_s(a, b), 0);
      v128.store32_lane(high, i32x4.max_s(a, b), 0);
    }
  }
}
