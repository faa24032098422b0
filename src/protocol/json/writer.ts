import { concat, encodeBase64, fromUtf8, toUtf8 } from "../../crypto/primitives.js";

/** From this size a base64 field is kept as bytes, to spare it the passes through a string. */
const BULK = 4096;

/** Collects JSON text into UTF-8 bytes. */
export class JsonWriter {
  #parts: Uint8Array[] = [];
  #text = "";

  raw(text: string): void {
    this.#text += text;
  }

  base64(data: Uint8Array): void {
    const ascii = encodeBase64(data);
    if (data.length < BULK) {
      this.#text += `"${fromUtf8(ascii)}"`;
      return;
    }
    this.#parts.push(toUtf8(`${this.#text}"`), ascii);
    this.#text = '"';
  }

  finish(): Uint8Array {
    const last = toUtf8(this.#text);
    return this.#parts.length ? concat([...this.#parts, last]) : last;
  }
}
