// Arithmetic in Z[x]/(x^P − x − 1), modulo 3 or Q. A polynomial is the address of P centred 16-bit coefficients.
// Nothing here branches on, indexes by or divides a coefficient.

export const P = 761;
export const Q = 4591;
/** P rounded up to whole vectors. The coefficients past P are zero. */
export const PADDED = 768;

export function get(polynomial: usize, i: i32): i32 {
  return load<i16>(polynomial + (i << 1));
}

export function set(polynomial: usize, i: i32, value: i32): void {
  store<i16>(polynomial + (i << 1), value);
}

/** The reciprocal of a modulus, with 40 bits after the point. */
function reciprocalOf(modulus: i32): i64 {
  return modulus === 3 ? 366503875925 : 239492840;
}

/** The residue of x nearest to zero, for |x| < 2^24. */
export function centre(x: i32, modulus: i32): i32 {
  return x - modulus * i32((i64(x) * reciprocalOf(modulus) + (i64(1) << 39)) >> 40);
}

const BLOCK = 32;
/** Entry BLOCK + j is the pair b[j], b[j − 1], with zeros on both sides. */
const pairs = memory.data(4 * (PADDED + 3 * BLOCK), 16);
const product = memory.data(8 * PADDED, 16);

/** `out` = a · b, where b is small. `out` may be a or b. */
export function multiply(out: usize, a: usize, b: usize, modulus: i32): void {
  store<i16>(pairs + 4 * BLOCK, get(b, 0));
  for (let j = 1; j <= P; j++) store<i32>(pairs + 4 * (BLOCK + j), rotl<i32>(load<i32>(b + 2 * (j - 1)), 16));

  // Schoolbook, BLOCK coefficients at a time: each dot product adds two terms to four of them.
  for (let k = 0; k < 2 * PADDED; k += BLOCK) {
    let s0 = i32x4.splat(0);
    let s1 = s0;
    let s2 = s0;
    let s3 = s0;
    let s4 = s0;
    let s5 = s0;
    let s6 = s0;
    let s7 = s0;
    for (let i = max(0, k - PADDED), end = min(P, k + BLOCK); i < end; i += 2) {
      const x = v128.load32_splat(a + 2 * i);
      const y = pairs + 4 * (BLOCK + k - i);
      s0 = i32x4.add(s0, i32x4.dot_i16x8_s(x, v128.load(y)));
      s1 = i32x4.add(s1, i32x4.dot_i16x8_s(x, v128.load(y, 16)));
      s2 = i32x4.add(s2, i32x4.dot_i16x8_s(x, v128.load(y, 32)));
      s3 = i32x4.add(s3, i32x4.dot_i16x8_s(x, v128.load(y, 48)));
      s4 = i32x4.add(s4, i32x4.dot_i16x8_s(x, v128.load(y, 64)));
      s5 = i32x4.add(s5, i32x4.dot_i16x8_s(x, v128.load(y, 80)));
      s6 = i32x4.add(s6, i32x4.dot_i16x8_s(x, v128.load(y, 96)));
      s7 = i32x4.add(s7, i32x4.dot_i16x8_s(x, v128.load(y, 112)));
    }
    const sums = product + 4 * k;
    v128.store(sums, s0);
    v128.store(sums, s1, 16);
    v128.store(sums, s2, 32);
    v128.store(sums, s3, 48);
    v128.store(sums, s4, 64);
    v128.store(sums, s5, 80);
    v128.store(sums, s6, 96);
    v128.store(sums, s7, 112);
  }

  // x^P = x + 1
  for (let i = 0, below = 0; i < P; i++) {
    const high = load<i32>(product + 4 * (P + i));
    set(out, i, centre(load<i32>(product + 4 * i) + high + below, modulus));
    below = high;
  }
}

/** A factor as the 15-bit fraction of the modulus that Barrett's multiplication needs. */
function fraction(factor: i32, modulus: i32): v128 {
  return i16x8.splat(i16((i64(factor) * reciprocalOf(modulus) + (1 << 24)) >> 25));
}

/** (x, y) = (swap ? y : x, a·y − b·x) on `length` coefficients, which stay below 1.2 times the modulus. */
function eliminate(x: usize, y: usize, length: i32, swap: i32, a: i32, b: i32, modulus: i32): void {
  const mask = i32x4.splat(swap);
  const moduli = i16x8.splat(i16(modulus));
  const as = i16x8.splat(i16(a));
  const bs = i16x8.splat(i16(b));
  const aFraction = fraction(a, modulus);
  const bFraction = fraction(b, modulus);
  for (const end = x + 2 * length; x < end; x += 16, y += 16) {
    const xs = v128.load(x);
    const ys = v128.load(y);
    const quotient = i16x8.sub(i16x8.q15mulr_sat_s(ys, aFraction), i16x8.q15mulr_sat_s(xs, bFraction));
    v128.store(x, v128.bitselect(ys, xs, mask));
    v128.store(y, i16x8.sub(i16x8.sub(i16x8.mul(ys, as), i16x8.mul(xs, bs)), i16x8.mul(quotient, moduli)));
  }
}

const STEPS = 2 * P - 1;
/** Room for a polynomial whose start moves by one coefficient a step. */
const LANE = 2 * 3 * PADDED;
const lanes = memory.data(4 * LANE, 16);

/**
 * `out` = 1 / a, or false if there is none: the division steps of Bernstein and Yang, "Fast constant-time gcd
 * computation and modular inversion", on the reversed polynomials. A swap would only change the sign of both g and r,
 * which the final scaling cancels, so they are computed alike either way.
 */
export function invert(out: usize, a: usize, modulus: i32): bool {
  memory.fill(lanes, 0, 4 * LANE);
  const f = lanes;
  const r = lanes + LANE;
  let g = lanes + 2 * LANE;
  let v = lanes + 3 * LANE + 2 * STEPS;
  set(f, 0, 1);
  set(f, P - 1, -1);
  set(f, P, -1);
  set(r, 0, 1);
  for (let i = 0; i < P; i++) set(g, i, get(a, P - 1 - i));

  let delta = 1;
  for (let step = 0; step < STEPS; step++) {
    const f0 = centre(get(f, 0), modulus);
    const g0 = centre(get(g, 0), modulus);
    const swap = (-delta & (g0 | -g0)) >> 31;
    delta = (delta ^ (swap & (delta ^ -delta))) + 1;
    // Higher coefficients of v and r are still zero, and those of f and g can no longer reach the constant term.
    v -= 2;
    eliminate(v, r, min(P + 1, step + 1), swap, f0, g0, modulus);
    eliminate(f, g, min(P + 1, STEPS - step), swap, f0, g0, modulus);
    g += 2;
  }

  // 1 / f[0] by Fermat's little theorem.
  let scale = 1;
  for (let exponent = modulus - 2, power = centre(get(f, 0), modulus); exponent > 0; exponent >>= 1) {
    if (exponent & 1) scale = centre(scale * power, modulus);
    power = centre(power * power, modulus);
  }
  for (let i = 0; i < P; i++) set(out, i, centre(scale * get(v, P - 1 - i), modulus));
  return delta === 0;
}
