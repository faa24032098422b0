// The three byte layouts of a polynomial. Only the small one ever holds a secret, so only the others divide.
import { centre, get, P, Q, set } from "./ring";

export const SMALL_BYTES = 191;
export const RQ_BYTES = 1218;
export const ROUNDED_BYTES = 1015;
const HALF_Q = (Q - 1) / 2;

/** c + 1 in two bits, lowest first. */
export function encodeSmall(out: usize, a: usize): void {
  for (let i = 0; i < P - 1; i += 4)
    store<u8>(out + (i >> 2), get(a, i) + 4 * get(a, i + 1) + 16 * get(a, i + 2) + 64 * get(a, i + 3) + 0b01010101);
  store<u8>(out + SMALL_BYTES - 1, get(a, P - 1) + 1);
}

export function decodeSmall(out: usize, bytes: usize): void {
  for (let i = 0; i < P; i++) set(out, i, ((i32(load<u8>(bytes + (i >> 2))) >> (2 * (i & 3))) & 3) - 1);
}

/** c + HALF_Q, five digits in base 6144 to 8 bytes; the last one in 2 bytes. */
export function encodeRq(out: usize, a: usize): void {
  for (let i = 0; i < P - 1; i += 5, out += 8) {
    let word: u64 = 0;
    for (let j = 4; j >= 0; j--) word = word * 6144 + u64(get(a, i + j) + HALF_Q);
    store<u64>(out, word);
  }
  store<u16>(out, get(a, P - 1) + HALF_Q);
}

/** Reads any bytes: a digit out of range is reduced. */
export function decodeRq(out: usize, bytes: usize): void {
  for (let i = 0; i < P - 1; i += 5, bytes += 8) {
    let word = load<u64>(bytes);
    for (let j = 0; j < 4; j++) {
      const rest = word / 6144;
      set(out, i + j, centre(i32(word - rest * 6144) - HALF_Q, Q));
      word = rest;
    }
    set(out, i + 4, centre(i32(word) - HALF_Q, Q));
  }
  set(out, P - 1, centre(i32(load<u16>(bytes)) - HALF_Q, Q));
}

/** (c + HALF_Q) / 3, to the nearest whole number. */
function third(a: usize, i: i32): u32 {
  return (21846 * (get(a, i) + HALF_Q) + 32768) >> 16;
}

/** Rounds to multiples of 3: three digits in base 1536 to 4 bytes; the last two in 3 bytes. */
export function encodeRounded(out: usize, a: usize): void {
  for (let i = 0; i < P - 2; i += 3, out += 4)
    store<u32>(out, third(a, i) + 1536 * (third(a, i + 1) + 1536 * third(a, i + 2)));
  const last = third(a, P - 2) + 1536 * third(a, P - 1);
  store<u16>(out, last);
  store<u8>(out, last >> 16, 2);
}

function setTripled(out: usize, i: i32, digit: u32): void {
  set(out, i, centre(3 * digit - HALF_Q, Q));
}

/** Reads any bytes: a digit out of range is reduced. */
export function decodeRounded(out: usize, bytes: usize): void {
  for (let i = 0; i < P - 2; i += 3, bytes += 4) {
    const word = load<u32>(bytes);
    setTripled(out, i, word % 1536);
    setTripled(out, i + 1, (word / 1536) % 1536);
    setTripled(out, i + 2, word / (1536 * 1536));
  }
  const last = load<u32>(bytes - 1) >> 8;
  setTripled(out, P - 2, last % 1536);
  setTripled(out, P - 1, last / 1536);
}
