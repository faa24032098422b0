import { X509Certificate } from "node:crypto";
import { open } from "node:fs/promises";
import { codeOf } from "../../common/errors.js";
import { decodeText, inertLine } from "../../common/text.js";
import { WalletError } from "../wallet.js";

export interface DcrlndSettings {
  /** The gRPC address, `host` or `host:port`. */
  host: string;
  /** The path of its `tls.cert`. */
  cert: string;
  /** The path of a macaroon, as dcrlnd writes it or in hex. */
  macaroon: string;
}

const DEFAULT_PORT = 10009;
const MAX_FILE_BYTES = 64 * 1024;
const MACAROON_VERSION = 2;

const unusable = (message: string) => new WalletError("settings", inertLine(message));

export function parseHost(text: string): { name: string; address: string } {
  const [, name, port = DEFAULT_PORT] = /^([\w.-]+|\[[\da-f:.]+\])(?::(\d+))?$/i.exec(text.trim()) ?? [];
  if (!name || Number(port) < 1 || Number(port) > 65535) {
    throw unusable(`"${text}" is not an address; give dcrlnd's as HOST:PORT, such as 127.0.0.1:${DEFAULT_PORT}`);
  }
  return { name: name.replace(/[[\]]/g, ""), address: `${name}:${port}` };
}

async function readAs<T>(what: string, path: string, parse: (bytes: Buffer) => T | undefined): Promise<T> {
  let bytes: Buffer;
  try {
    const file = await open(path);
    const { buffer, bytesRead } = await file.read(Buffer.alloc(MAX_FILE_BYTES)).finally(() => file.close());
    bytes = buffer.subarray(0, bytesRead);
  } catch (error) {
    throw unusable(`cannot read dcrlnd's ${what} at ${path} (${codeOf(error)}); check the path and its permissions`);
  }
  try {
    const value = parse(bytes);
    if (value) return value;
  } catch {}
  throw unusable(`${path} is not a ${what}; give the file that dcrlnd wrote`);
}

export const readCertificate = (path: string): Promise<X509Certificate> =>
  readAs(
    "TLS certificate",
    path,
    (bytes) => new X509Certificate(decodeText(bytes, path).replace(/^\s+|[ \t]+$/gm, "")),
  );

/** Gives hex, as the node wants it. */
export const readMacaroon = (path: string): Promise<string> =>
  readAs("macaroon", path, (bytes) =>
    bytes[0] === MACAROON_VERSION
      ? bytes.toString("hex")
      : /^02([\da-f]{2})+$/i.exec(decodeText(bytes, path).replace(/\s/g, ""))?.[0].toLowerCase(),
  );
