// Streamlined NTRU Prime 4591^761, the scheme of 2017. Its polynomial arithmetic is WebAssembly SIMD, built from
// assembly/. No branch and no memory index depends on a secret.
import { malformed } from "../common/errors.js";
import type { Random } from "./interface.js";
import { concat, decodeBase64, equalBytes, sha512, toUtf8 } from "./primitives.js";
import { binary } from "./sntrup-binary.js";

export const PUBLIC_KEY_BYTES = 1218;
export const PRIVATE_KEY_BYTES = 1600;
export const CIPHERTEXT_BYTES = 1047;
const CONFIRMATION_BYTES = 32;
const SECRET_BYTES = 191;
const ENTROPY_BYTES = 4 * 761;

/** What assembly/sntrup.ts exports. */
type Exports = Record<"drawG" | "decrypt", () => 0 | 1> &
  Record<"drawF" | "encrypt" | "wipe", () => void> &
  Record<"entropy" | "privateKey" | "publicKey" | "secret" | "rounded", { value: number }> & {
    memory: { buffer: ArrayBuffer };
  };

// TypeScript describes this global only along with the DOM.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

function instantiate() {
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(decodeBase64(toUtf8(binary)) as Uint8Array));
  const view = (address: { value: number }, length: number) =>
    new Uint8Array(exports.memory.buffer, address.value, length);
  return {
    ...exports,
    entropy: view(exports.entropy, ENTROPY_BYTES),
    privateKey: view(exports.privateKey, PRIVATE_KEY_BYTES),
    publicKey: view(exports.publicKey, PUBLIC_KEY_BYTES),
    secret: view(exports.secret, SECRET_BYTES),
    rounded: view(exports.rounded, CIPHERTEXT_BYTES - CONFIRMATION_BYTES),
  };
}

type Core = ReturnType<typeof instantiate>;
let instance: Core | undefined;

/** Leaves no secret in the core's memory, so whatever `work` returns must be a copy. */
function withCore<T>(work: (core: Core) => T): T {
  instance ??= instantiate();
  try {
    return work(instance);
  } finally {
    instance.wipe();
  }
}

function checkLength(what: string, key: Uint8Array, length: number): void {
  if (key.length !== length) throw malformed(`a ${what} has ${length} bytes, not ${key.length}`);
}

function encapsulation({ secret, rounded }: Core): { ciphertext: Uint8Array; key: Uint8Array } {
  const digest = sha512(secret);
  return {
    ciphertext: concat([digest.subarray(0, CONFIRMATION_BYTES), rounded]),
    key: digest.subarray(CONFIRMATION_BYTES),
  };
}

export function generateKeyPair(random: Random): { publicKey: Uint8Array; privateKey: Uint8Array } {
  return withCore((core) => {
    do core.entropy.set(random(ENTROPY_BYTES));
    while (!core.drawG());
    core.entropy.set(random(ENTROPY_BYTES));
    core.drawF();
    return { publicKey: concat([core.publicKey]), privateKey: concat([core.privateKey]) };
  });
}

/** Any bytes of the right length serve as a public key. Throws `malformed` for another length. */
export function encapsulate(publicKey: Uint8Array, random: Random): { ciphertext: Uint8Array; key: Uint8Array } {
  checkLength("public key", publicKey, PUBLIC_KEY_BYTES);
  return withCore((core) => {
    core.entropy.set(random(ENTROPY_BYTES));
    core.publicKey.set(publicKey);
    core.encrypt();
    return encapsulation(core);
  });
}

/** Undefined if the ciphertext is not a valid one for this key. */
export function decapsulate(ciphertext: Uint8Array, privateKey: Uint8Array): Uint8Array | undefined {
  checkLength("private key", privateKey, PRIVATE_KEY_BYTES);
  if (ciphertext.length !== CIPHERTEXT_BYTES) return undefined;
  return withCore((core) => {
    core.privateKey.set(privateKey);
    core.rounded.set(ciphertext.subarray(CONFIRMATION_BYTES));
    const isShort = core.decrypt();
    const expected = encapsulation(core);
    // Both checks always run: the time taken must not tell which one failed.
    return isShort & Number(equalBytes(expected.ciphertext, ciphertext)) ? expected.key : undefined;
  });
}
