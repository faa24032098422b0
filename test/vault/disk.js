// What lies in a folder, byte for byte.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { tempDir } from "../support/basics.js";

/** Every file under `folder`, by its relative name. */
export const filesIn = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => [relative(folder, join(parentPath, name)), readFileSync(join(parentPath, name))]),
  );

/** The ways in which a program might write a text or a key. Base64 depends on where in a run of bytes it starts. */
function spellings(secret) {
  const bytes = Buffer.from(secret);
  const shifted = [0, 1, 2].map((skip) => bytes.subarray(skip).toString("base64").slice(0, -4));
  return [
    bytes,
    bytes.toString("hex"),
    ...shifted,
    ...(typeof secret === "string" ? [Buffer.from(secret, "utf16le")] : []),
  ];
}

/** The labels of those `secrets` that some file's name or contents give away. */
export function readableIn(folder, secrets) {
  const everything = Buffer.concat(
    Object.entries(filesIn(folder)).flatMap(([name, bytes]) => [Buffer.from(name), bytes]),
  );
  return Object.keys(secrets).filter((label) => spellings(secrets[label]).some((form) => everything.includes(form)));
}

export function fileWith(contents, name = "file") {
  const path = join(tempDir(), name);
  writeFileSync(path, contents);
  return path;
}

export function flipped(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at < 0 ? copy.length + at : at] ^= 1;
  return copy;
}
