// BLAKE-256 with 14 rounds, for native.ts: neither Node nor libsodium has it, and every rendezvous point needs it.

// biome-ignore format: rows of a table
const INITIAL = Int32Array.of(
  0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
);
// biome-ignore format: rows of a table
const PI = Int32Array.of(
  0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344, 0xa4093822, 0x299f31d0, 0x082efa98, 0xec4e6c89,
  0x452821e6, 0x38d01377, 0xbe5466cf, 0x34e90c6c, 0xc0ac29b7, 0xc97c50dd, 0x3f84d5b5, 0xb5470917,
);
/** Ten permutations of the message words, a hex digit a word. */
const SIGMA = Uint8Array.from(
  "0123456789abcdef" +
    "ea489fd61c02b753" +
    "b8c052fdae367194" +
    "7931dcbe265a40f8" +
    "905724afe1bc683d" +
    "2c6a0b834d75fe19" +
    "c51fed4a0763928b" +
    "db7ec13950f4862a" +
    "6fe9b308c2d714a5" +
    "a2847615fb9e3cd0",
  (digit) => Number.parseInt(digit, 16),
);
const ROUNDS = 14;

const chain = new Int32Array(8);
const state = new Int32Array(16);
const block = new Int32Array(16);

const at = (words: Int32Array, i: number) => words[i] as number;
const rotate = (word: number, bits: number) => (word >>> bits) | (word << (32 - bits));

/** Folds `block` into `chain`, and clears it. `bytes` counts the message so far, or is 0 for a block of padding. */
function compress(bytes: number): void {
  for (let i = 0; i < 8; i++) {
    state[i] = at(chain, i);
    state[i + 8] = at(PI, i) ^ (i < 4 ? 0 : i < 6 ? bytes << 3 : bytes >>> 29);
  }
  // Each turn is the function G: four on the columns of the state, then four on its diagonals.
  for (let turn = 0, word = 0; turn < 8 * ROUNDS; turn++, word = word === 158 ? 0 : word + 2) {
    const slant = (turn >> 2) & 1;
    const ia = turn & 3;
    const ib = 4 | ((turn + slant) & 3);
    const ic = 8 | ((turn + 2 * slant) & 3);
    const id = 12 | ((turn + 3 * slant) & 3);
    const first = SIGMA[word] as number;
    const second = SIGMA[word + 1] as number;
    let a = (at(state, ia) + at(state, ib) + (at(block, first) ^ at(PI, second))) | 0;
    let d = rotate(at(state, id) ^ a, 16);
    let c = (at(state, ic) + d) | 0;
    const b = rotate(at(state, ib) ^ c, 12);
    state[ia] = a = (a + b + (at(block, second) ^ at(PI, first))) | 0;
    state[id] = d = rotate(d ^ a, 8);
    state[ic] = c = (c + d) | 0;
    state[ib] = rotate(b ^ c, 7);
  }
  for (let i = 0; i < 8; i++) chain[i] = at(chain, i) ^ at(state, i) ^ at(state, i + 8);
  block.fill(0);
}

function put(position: number, byte: number): void {
  const word = (position >> 2) & 15;
  block[word] = at(block, word) | (byte << (24 - 8 * (position & 3)));
}

/** Writes the 32-byte digest to `out`. */
export function blake256(out: Uint8Array, message: Uint8Array): void {
  const { length } = message;
  chain.set(INITIAL);
  for (let i = 0; i < length; i++) {
    put(i, message[i] as number);
    if (i % 64 === 63) compress(i + 1);
  }
  const rest = length % 64;
  put(rest, 0x80);
  if (rest > 55) compress(length);
  put(55, 1);
  block[14] = length >>> 29;
  block[15] = length << 3;
  compress(rest > 0 && rest <= 55 ? length : 0);
  for (let i = 0; i < 32; i++) out[i] = at(chain, i >> 2) >> (24 - 8 * (i & 3));
}
