// Files in the age format (https://age-encryption.org/v1) under a passphrase: profile keys, invites and backups.
// The library's own scrypt is JavaScript and would stall the event loop, so its passphrase stanza is made here.
import { createCipheriv, createDecipheriv, randomBytes, scrypt } from "node:crypto";
import { Decrypter, Encrypter, Stanza } from "age-encryption";
import { malformed, WaypostError } from "../../common/errors.js";

/** The base-2 logarithm of scrypt's N: we use 128 MiB, and read files that take up to 1 GiB. */
const WORK_FACTOR = { ours: 17, greatest: 20 };
const CIPHER = "chacha20-poly1305";
const NONCE = Buffer.alloc(12);
const TAG = { authTagLength: 16 };
const MAGIC = "age-encryption.org/v1\n";

/** More than the header of any file that is encrypted to a passphrase. */
export const HEADER_BYTES = 512;

function wrappingKey(passphrase: string, salt: Uint8Array, workFactor: number): Promise<Buffer> {
  const labelled = Buffer.concat([Buffer.from("age-encryption.org/v1/scrypt"), salt]);
  const N = 2 ** workFactor;
  return new Promise((resolve, reject) =>
    scrypt(passphrase, labelled, 32, { N, r: 8, p: 1, maxmem: 2048 * (N + 2) }, (error, key) =>
      error ? reject(error) : resolve(key),
    ),
  );
}

export function encrypterFor(passphrase: string): Encrypter {
  const encrypter = new Encrypter();
  encrypter.addRecipient({
    async wrapFileKey(fileKey) {
      const salt = randomBytes(16);
      const cipher = createCipheriv(CIPHER, await wrappingKey(passphrase, salt, WORK_FACTOR.ours), NONCE, TAG);
      const body = Buffer.concat([cipher.update(fileKey), cipher.final(), cipher.getAuthTag()]);
      return [new Stanza(["scrypt", salt.toString("base64").replace(/=+$/, ""), String(WORK_FACTOR.ours)], body)];
    },
  });
  return encrypter;
}

/** Throws `passphrase` for a wrong one, and otherwise only for damage. It derives its key once, so it serves one file. */
export function decrypterFor(passphrase: string, what: string): Decrypter {
  const decrypter = new Decrypter();
  let key: Buffer | undefined;
  decrypter.addIdentity({
    async unwrapFileKey([stanza, ...others]: Stanza[]) {
      const [type, saltText = "", workFactor = "", ...more] = stanza?.args ?? [];
      if (!stanza || type !== "scrypt" || others.length) throw malformed("it is not encrypted to a passphrase");
      const salt = Buffer.from(saltText, "base64");
      if (more.length || salt.length !== 16 || stanza.body.length !== 32 || !/^[1-9]\d*$/.test(workFactor))
        throw malformed("its header is malformed");
      if (Number(workFactor) > WORK_FACTOR.greatest) throw malformed("its header asks for over 1 GiB of memory");
      key ??= await wrappingKey(passphrase, salt, Number(workFactor));
      const decipher = createDecipheriv(CIPHER, key, NONCE, TAG).setAuthTag(stanza.body.subarray(16));
      try {
        return Buffer.concat([decipher.update(stanza.body.subarray(0, 16)), decipher.final()]);
      } catch {
        throw new WaypostError("passphrase", `wrong passphrase for ${what}; try again`);
      }
    },
  });
  return decrypter;
}

/** Whether a file's first `HEADER_BYTES` begin an age file, and hold all of its header. */
export function ageHeaderIn(start: Uint8Array): "none" | "partial" | "whole" {
  const text = Buffer.from(start).toString("latin1");
  return !text.startsWith(MAGIC) ? "none" : /\n--- [\w+/]+\n/.test(text) ? "whole" : "partial";
}
