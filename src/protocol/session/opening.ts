import { messageOf, protocolError, WaypostError } from "../../common/errors.js";
import { concat, type Random, toUtf8 } from "../../crypto/primitives.js";
import { encapsulate } from "../../crypto/sntrup.js";
import { type PublicIdentity, publicIdentity, verifyIdentity } from "../identity.js";
import { decode } from "../json/codec.js";
import { decodeCommand, IDENTIFY_LINE, SESSION_LINE } from "./commands.js";
import type { Connection } from "./connection.js";
import { FrameReader, FrameWriter, fillLength } from "./frames.js";
import { defaultProperties, fromWelcome, maxFrameBytes, type ServerProperties } from "./properties.js";

/** An identity takes under 3 KiB; the rest is room for an avatar. */
const MAX_IDENTITY_BYTES = 256 * 1024;

export interface Opened {
  identity: PublicIdentity;
  properties: ServerProperties;
  reader: FrameReader;
  writer: FrameWriter;
}

function readIdentity(line: Uint8Array): PublicIdentity {
  try {
    const identity = decode(publicIdentity, line);
    verifyIdentity(identity);
    return identity;
  } catch (error) {
    throw new WaypostError(
      "protocol",
      `the server gave no valid relay identity (${messageOf(error)}); check the address`,
    );
  }
}

/** The client's steps from a bare stream to the welcome. Only the holder of the identity's key can send that. */
export async function openSession(
  connection: Connection,
  trust: (identity: PublicIdentity) => void,
  random: Random,
): Promise<Opened> {
  const { input } = connection;
  await connection.writeAlone(toUtf8(IDENTIFY_LINE));
  const identity = readIdentity(await connection.until(() => input.takeLine(MAX_IDENTITY_BYTES)));
  // A caller in plain JavaScript may refuse by rejecting.
  await trust(identity);

  const { ciphertext, key } = encapsulate(identity.key, random);
  // For Bison Relay's relay, this line must have a TLS record of its own.
  await connection.writeAlone(toUtf8(SESSION_LINE));
  await connection.writeAlone(fillLength(concat([new Uint8Array(4), ciphertext])));

  const reader = new FrameReader(input, key, "relay", maxFrameBytes(defaultProperties));
  const first = decodeCommand(await connection.until(() => reader.next()), "relay");
  if (first.name !== "welcome") throw protocolError(`the relay sent ${first.name} before its welcome`);
  const properties = fromWelcome(first.payload);
  reader.maxBytes = maxFrameBytes(properties);
  return { identity, properties, reader, writer: new FrameWriter(key, "client") };
}
