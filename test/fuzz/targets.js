// Each parser that we wrote, with valid inputs to mutate. Where cryptography would turn every mutation away at the door,
// a target also wraps its input properly, so that what lies behind is reached.
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deflateSync, inflateSync } from "node:zlib";
import { embedsIn, withEmbedLabels } from "#dist/src/protocol/embeds.js";
import { createIdentity, verifyIdentity } from "#dist/src/protocol/identity.js";
import { formatInvite, formatInviteKey, parseInvite, parseInviteKey } from "#dist/src/protocol/invite.js";
import { encode } from "#dist/src/protocol/json/codec.js";
import { answerExchange, beginExchange } from "#dist/src/protocol/key-exchange.js";
import { fileMetadata, messages } from "#dist/src/protocol/messages.js";
import { openBlob, sealBlob } from "#dist/src/protocol/oob.js";
import { decodeMessage, packMessage, signMessage, unpackMessage } from "#dist/src/protocol/routed.js";
import { openParcel, sealTo } from "#dist/src/protocol/seal.js";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { ByteQueue } from "#dist/src/protocol/session/byte-queue.js";
import { decodeCommand, encodeCommand } from "#dist/src/protocol/session/commands.js";
import { FrameReader, FrameWriter } from "#dist/src/protocol/session/frames.js";
import { defaultProperties, fromWelcome, toWelcome } from "#dist/src/protocol/session/properties.js";
import { loadSettings } from "#dist/src/relay/config.js";
import { parseProxyHeader } from "#dist/src/transport/proxy-header.js";
import { seededRandom, tempDir } from "../support/basics.js";
import { unsealed } from "../support/frames.js";

const LIMIT = 1_887_437;
const random = seededRandom("fuzz");
const me = createIdentity("fuzz", random);
const key = random(32);
const id = key.toString("hex");
const invite = {
  public: me.publicIdentity,
  initialrendezvous: id,
  resetrendezvous: id,
  relay: `waypost://t@[::1]:1/${id}`,
};
const folder = tempDir();

const commands = [
  encodeCommand("welcome", 0, toWelcome(defaultProperties)),
  encodeCommand("routemessage", 1, { Rendezvous: id, PaidInvoiceID: key, Message: random(100) }),
  encodeCommand("subscriberoutedmessages", 2, { AddRendezvous: [id], DelRendezvous: [id, id], MarkPaid: [] }),
  encodeCommand("pushroutedmessage", 3, { Payload: key, RV: id, Timestamp: 1, Error: "" }),
  encodeCommand("ack", 3, { Error: "", ErrorCode: 0 }),
];

function readFrames(bytes, from) {
  const input = new ByteQueue();
  const reader = new FrameReader(input, key, "client", LIMIT);
  for (let at = 0, step = 1; at < bytes.length; at += step, step += 7) {
    input.push(bytes.subarray(at, at + step));
    for (let plain = reader.next(); plain; plain = reader.next()) {
      const { name, payload } = decodeCommand(plain, from);
      if (name === "welcome") fromWelcome(payload);
    }
  }
}

const filled = {
  ftsendfile: {
    metadata: { ...fileMetadata.zero(), manifest: [{ index: 0, size: 32, hash: key }], attributes: { a: "b" } },
  },
  fetchresource: { ...messages.fetchresource.zero(), path: ["a", "é"], data: { form: [1, -2.5e3, null, "\u2028"] } },
};
const routed = Object.entries(messages).map(([command, codec]) =>
  packMessage(signMessage(me, command, filled[command] ?? codec.zero()), 1, LIMIT, { id: "1", got: ["2", "3"] }),
);

function readRouted(bytes) {
  const message = decodeMessage(unpackMessage(bytes, LIMIT));
  if (message) encode(messages[message.command], message.payload);
}

const halfkx = { ...invite, halfkx: beginExchange(me.publicIdentity, random).halfkx };
const blob = sealBlob(me.publicIdentity, "ohalfkx", halfkx, 1, random);

function readBlob(bytes) {
  const answer = openBlob(me, "ohalfkx", bytes);
  verifyIdentity(answer.public);
  answerExchange(me, answer.public, answer.halfkx, random);
}

const proxyV2 = "0d0a0d0a000d0a515549540a";

/** For each name, pairs of valid inputs and the function that reads their mutations. */
export const targets = {
  frames: [
    [
      commands.map((plain) => new FrameWriter(key, "client").seal(unsealed(plain))),
      (bytes) => readFrames(bytes, "client"),
    ],
    ...["client", "relay"].map((from) => [
      commands,
      (bytes) => readFrames(new FrameWriter(key, "client").seal(unsealed(bytes)), from),
    ]),
  ],
  messages: [
    [[...routed, deflateSync(Buffer.alloc(4 * LIMIT))], readRouted],
    [routed.map((bytes) => inflateSync(bytes)), (bytes) => readRouted(deflateSync(bytes, { level: 1 }))],
  ],
  blobs: [
    [[blob], readBlob],
    [
      [inflateSync(openParcel({ ciphertext: blob.subarray(0, 1047), message: blob.subarray(1047) }, me.privateKey))],
      (bytes) =>
        readBlob(Buffer.concat(Object.values(sealTo(me.publicIdentity.key, deflateSync(bytes, { level: 0 }), random)))),
    ],
  ],
  invites: [
    [[formatInvite(invite), Buffer.from(`\ufeff${formatInvite(invite)}`, "utf16le")], parseInvite],
    [[formatInviteKey(key)], (bytes) => parseInviteKey(bytes.toString())],
    [[invite.relay, "example.org:443", "wss://例え.jp/"], (bytes) => parseAddress(bytes.toString())],
  ],
  proxy: [
    [
      [
        "PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n",
        "PROXY TCP6 2001:db8::1 ::ffff:192.0.2.2 1000 443\r\n",
        "PROXY UNKNOWN\r\n",
        ...[
          "20000000",
          "2111000cc0000201c000020203e801bb",
          `21210031${"20".repeat(36)}020003616263030004deadbeef`,
          `213100d8${"41".repeat(216)}`,
        ].map((rest) => Buffer.from(proxyV2 + rest, "hex")),
      ],
      parseProxyHeader,
    ],
  ],
  settings: [
    [
      [
        'listen = 127.0.0.1:7443, [::1]:7443 # here\nexpirationdays=30\nproxytrusted = 192.0.2.0/24, 2001:db8::/32\nmaxbuffered = "1.5 GiB"\ndraintimeout = 1h30m\n',
        "root = ~/.brserver\n[policy]\npinglimit = 5m\n[payment]\nscheme = free\npushrateatoms = 0.1\n[postgres]\nenabled = no\n",
      ],
      (bytes) => {
        // Overwriting would make some file systems sync.
        rmSync(join(folder, "relay.conf"), { force: true });
        writeFileSync(join(folder, "relay.conf"), bytes);
        loadSettings({ root: folder });
      },
    ],
  ],
  embeds: [
    [
      [
        `a --embed[alt=%E3%82%A6+x,type=image/png,data=${key.toString("base64")}]-- b\n--embed[download=${id},size=12,cost=3,filename=a.txt]--`,
      ],
      (bytes) => [embedsIn(bytes.toString()), withEmbedLabels(bytes.toString())],
    ],
  ],
};
