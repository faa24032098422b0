import type { Random } from "./interface.js";

export const PUBLIC_KEY_BYTES = 1218;
export const PRIVATE_KEY_BYTES = 1600;
export const CIPHERTEXT_BYTES = 1047;

export declare function generateKeyPair(random: Random): { publicKey: Uint8Array; privateKey: Uint8Array };
export declare function encapsulate(publicKey: Uint8Array, random: Random): { ciphertext: Uint8Array; key: Uint8Array };
/** Undefined if the ciphertext is not a valid one for this key. */
export declare function decapsulate(ciphertext: Uint8Array, privateKey: Uint8Array): Uint8Array | undefined;
