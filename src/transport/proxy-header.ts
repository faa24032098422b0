// HAProxy's PROXY protocol, versions 1 and 2: a load balancer names the real client before the client's own bytes.
import { isIPv4, isIPv6, SocketAddress } from "node:net";
import { protocolError } from "../common/errors.js";

const V1_START = Buffer.from("PROXY ");
const V2_START = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V1_MAX_BYTES = 107;
const V2_FIXED_BYTES = 16;
/** The size of the address block for each version 2 family: unspecified, IPv4, IPv6, Unix. */
const V2_ADDRESS_BYTES = [0, 12, 36, 216];
const TLV_CRC32C = 0x03;

export interface Endpoint {
  /** One spelling for each address; an IPv4 address is never in its IPv6 form. */
  address: string;
  port: number;
}

export interface ProxyHeader {
  /** Where the client's own bytes begin. */
  length: number;
  /** Absent for a health check, and for a client that has no IP address. */
  source?: Endpoint;
}

const bad = (why: string) => protocolError(`the PROXY header ${why}`);

export function endpoint(address: string, port: number): Endpoint {
  if (!address.includes(":")) return { address, port };
  return { address: new SocketAddress({ address, family: "ipv6" }).address.replace(/^::ffff:(?=.*\.)/, ""), port };
}

/**
 * Reads the first bytes of a connection. "absent" comes at the first byte that no header starts with. Throws
 * `protocol` for a bad header.
 */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | "incomplete" | "absent" {
  const mayStartWith = (start: Buffer) => bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
  if (mayStartWith(V1_START)) return parseV1(bytes);
  if (mayStartWith(V2_START)) return parseV2(bytes);
  return "absent";
}

function parseV1(bytes: Buffer): ProxyHeader | "incomplete" {
  const length = bytes.subarray(0, V1_MAX_BYTES).indexOf("\n") + 1;
  if (!length && bytes.length < V1_MAX_BYTES) return "incomplete";
  if (!length) throw bad(`is longer than ${V1_MAX_BYTES} bytes`);
  if (bytes[length - 2] !== 0x0d) throw bad("does not end in CR LF");

  const [, family, ...fields] = bytes.toString("latin1", 0, length - 2).split(" ");
  if (family === "UNKNOWN") return { length };
  if (family !== "TCP4" && family !== "TCP6") throw bad("names an unknown protocol");
  const isAddress = (text: string) => (family === "TCP4" ? isIPv4(text) : isIPv6(text) && !text.includes("%"));
  const isPort = (text: string) => /^(?:0|[1-9]\d{0,4})$/.test(text) && Number(text) <= 65_535;
  if (fields.length !== 4 || !fields.slice(0, 2).every(isAddress) || !fields.slice(2).every(isPort))
    throw bad("does not hold two addresses and two ports");
  return { length, source: endpoint(fields[0] as string, Number(fields[2])) };
}

function parseV2(bytes: Buffer): ProxyHeader | "incomplete" {
  if (bytes.length < V2_FIXED_BYTES) return "incomplete";
  const command = bytes.readUInt8(12);
  if (command !== 0x20 && command !== 0x21) throw bad("has an unknown version or command");
  const local = command === 0x20;
  const family = bytes.readUInt8(13) >> 4;
  const addressBytes = local ? 0 : V2_ADDRESS_BYTES[family];
  if (addressBytes === undefined || (!local && (bytes.readUInt8(13) & 0xf) > 2)) throw bad("names an unknown protocol");
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  if (length < V2_FIXED_BYTES + addressBytes) throw bad("is too short for its addresses");
  if (bytes.length < length) return "incomplete";
  // With no address block of a known size there is no telling where the TLVs begin, and nothing in them to believe.
  if (!addressBytes) return { length };

  checkTlvs(bytes.subarray(0, length), V2_FIXED_BYTES + addressBytes);
  const block = bytes.subarray(V2_FIXED_BYTES);
  if (family === 1) return { length, source: endpoint(block.subarray(0, 4).join("."), block.readUInt16BE(8)) };
  if (family === 3) return { length };
  const groups = Array.from({ length: 8 }, (_, i) => block.readUInt16BE(2 * i).toString(16));
  return { length, source: endpoint(groups.join(":"), block.readUInt16BE(32)) };
}

function checkTlvs(header: Buffer, start: number): void {
  let checked = false;
  for (let at = start; at < header.length; ) {
    const value = at + 3;
    const end = value > header.length ? value : value + header.readUInt16BE(at + 1);
    if (end > header.length) throw bad("ends inside a TLV");
    if (header[at] === TLV_CRC32C) {
      if (checked || end - value !== 4) throw bad("has a malformed checksum");
      if (crc32c(Buffer.from(header).fill(0, value, end)) !== header.readUInt32BE(value))
        throw bad("fails its checksum");
      checked = true;
    }
    at = end;
  }
}

function crc32c(bytes: Uint8Array): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (0x82f63b78 & -(crc & 1));
  }
  return ~crc >>> 0;
}
