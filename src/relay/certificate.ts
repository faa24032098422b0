// The relay's own certificate. Clients pin it and check nothing in it, so it is the least that X.509 allows. An X.509
// library would add half a second to the first start, and 20 MB for as long as the relay runs.
import { generateKeyPairSync, randomBytes, sign, X509Certificate } from "node:crypto";

const [INTEGER, BIT_STRING, OID, UTF8_STRING, UTC_TIME] = [0x02, 0x03, 0x06, 0x0c, 0x17];
const [SEQUENCE, SET, VERSION] = [0x30, 0x31, 0xa0];

/** One DER value, of less than 64 KiB. */
function der(tag: number, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

const ECDSA_WITH_SHA256 = der(SEQUENCE, der(OID, Buffer.from("2a8648ce3d040302", "hex")));
const COMMON_NAME = der(OID, Buffer.from("550403", "hex"));

/** Self-signed, in PEM. P-256 signs a handshake fifty times faster than P-521. */
export function createCertificate(): { cert: string; key: string } {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const name = der(SEQUENCE, der(SET, der(SEQUENCE, COMMON_NAME, der(UTF8_STRING, Buffer.from("Waypost relay")))));
  const body = der(
    SEQUENCE,
    der(VERSION, der(INTEGER, Buffer.of(2))),
    der(INTEGER, Buffer.of(1), randomBytes(15)),
    ECDSA_WITH_SHA256,
    name,
    der(SEQUENCE, der(UTC_TIME, Buffer.from("250101000000Z")), der(UTC_TIME, Buffer.from("491231235959Z"))),
    name,
    publicKey.export({ type: "spki", format: "der" }),
  );
  const signature = der(BIT_STRING, Buffer.of(0), sign("sha256", body, privateKey));
  return {
    cert: new X509Certificate(der(SEQUENCE, body, ECDSA_WITH_SHA256, signature)).toString(),
    key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}
