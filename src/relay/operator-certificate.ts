import { createPrivateKey, X509Certificate } from "node:crypto";
import { usage } from "../common/errors.js";
import { inertLine } from "../common/text.js";
import { readTextFile } from "./config.js";
import type { Settings } from "./settings.js";

function parsed<T>(parse: () => T, problem: string): T {
  try {
    return parse();
  } catch {
    throw usage(problem);
  }
}

/**
 * Reads `tlscert` and `tlskey`. Throws `usage` unless they are a pair: TLS itself takes an empty file or a key of another
 * type, and then fails every handshake.
 */
export function readCertificate({ tlscert, tlskey }: Settings): { cert: string; key: string } {
  const [cert, key] = [readTextFile(tlscert, "tlscert"), readTextFile(tlskey, "tlskey")];
  const [certFile, keyFile] = [`tlscert ${inertLine(tlscert)}`, `tlskey ${inertLine(tlskey)}`];
  const leaf = parsed(() => new X509Certificate(cert), `${certFile} holds no certificate; give one in PEM`);
  const secret = parsed(
    () => createPrivateKey({ key, passphrase: "" }),
    `${keyFile} holds no usable private key; give one in PEM, with no passphrase`,
  );
  if (!leaf.checkPrivateKey(secret)) throw usage(`${keyFile} is not the key of ${certFile}; give a matching pair`);
  return { cert, key };
}
