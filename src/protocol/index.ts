// `waypost/protocol`: the wire formats, with no I/O, no storage and nothing of Node. What it exports is promised to keep
// working.
export { type Clock, systemClock } from "../common/clock.js";
export { type ErrorCode, WaypostError } from "../common/errors.js";
export { type Random, randomBytes } from "../crypto/primitives.js";
export { createIdentity, type FullIdentity, fullIdentity, type PublicIdentity, verifyIdentity } from "./identity.js";
export { formatInvite, type Invite, parseInvite } from "./invite.js";
export { decode, encode, type Id } from "./json/codec.js";
export { answerExchange, beginExchange, finishExchange } from "./key-exchange.js";
export { openBlob, sealBlob } from "./oob.js";
export { decrypt, encrypt, type Ratchet, ratchetState, receivePoint } from "./ratchet.js";
export { decodeMessage, type Message, packMessage, signMessage, unpackMessage, verifyMessage } from "./routed.js";
export { parseAddress, type RelayAddress, webSocketUrl } from "./session/address.js";
export { maxFrameBytes } from "./session/properties.js";
export { type Delivery, RelaySession } from "./session/relay-session.js";
export type { ByteStream } from "./session/stream.js";
export { webSocketStream } from "./session/web-socket.js";
