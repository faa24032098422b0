import { FRAME_HEAD } from "#dist/src/protocol/session/frames.js";

/** A plaintext with the spare bytes before it that `FrameWriter.seal` needs. */
export const unsealed = (plaintext) => Buffer.concat([Buffer.alloc(FRAME_HEAD), Buffer.from(plaintext)]);
