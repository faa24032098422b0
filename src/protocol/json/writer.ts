import { allocate, toBase64, toUtf8, writeBase64 } from "../../crypto/primitives.js";

/** From this size a base64 field goes straight into the result, to spare it the passes through a string. */
const BULK = 4096;

interface Part {
  bytes: Uint8Array;
  inBase64?: true;
}

const lengthOf = ({ bytes, inBase64 }: Part) => (inBase64 ? 4 * Math.ceil(bytes.length / 3) : bytes.length);

/** Collects JSON text into UTF-8 bytes. */
export class JsonWriter {
  #parts: Part[] = [];
  #text = "";

  raw(text: string): void {
    this.#text += text;
  }

  base64(bytes: Uint8Array): void {
    if (bytes.length < BULK) {
      this.#text += `"${toBase64(bytes)}"`;
      return;
    }
    this.#parts.push({ bytes: toUtf8(`${this.#text}"`) }, { bytes, inBase64: true });
    this.#text = '"';
  }

  /** `tail` follows the text as it is. */
  finish(tail?: Uint8Array): Uint8Array {
    const last = toUtf8(this.#text);
    if (!this.#parts.length && !tail) return last;
    const parts: Part[] = [...this.#parts, { bytes: last }, ...(tail ? [{ bytes: tail }] : [])];
    const result = allocate(parts.reduce((sum, part) => sum + lengthOf(part), 0));
    let at = 0;
    for (const part of parts) {
      if (part.inBase64) writeBase64(part.bytes, result.subarray(at));
      else result.set(part.bytes, at);
      at += lengthOf(part);
    }
    return result;
  }
}
