import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { runInNewContext } from "node:vm";
import { build } from "esbuild";

const root = fileURLToPath(new URL("../..", import.meta.url));

/** Touches every library, and leaves `outcome`: the same text wherever it runs. */
const STORY = `
  import * as p from "#dist/src/crypto/primitives.js";
  import * as sntrup from "#dist/src/crypto/sntrup.js";
  let state = p.toUtf8("seed");
  const random = (length) =>
    p.concat(Array.from({ length: length / 32 + 1 }, () => (state = p.sha256(state)))).subarray(0, length);
  const { publicKey, privateKey } = sntrup.generateKeyPair(random);
  const { ciphertext, key } = sntrup.encapsulate(publicKey, random);
  const box = p.box(p.deflate(p.toUtf8("hello ".repeat(500))), key.subarray(0, 24), key);
  const text = p.inflate(p.unbox(box, key.subarray(0, 24), sntrup.decapsulate(ciphertext, privateKey)), 3000);
  const signer = p.signingKey(key);
  const signature = p.sign(text, signer);
  const secret = p.blake256(p.hmacSha256(key, p.x25519(key, p.x25519Public(random(32)))));
  const outcome = [p.fromUtf8(text, 0, 5), p.verify(signature, text, signer.subarray(32)), p.randomBytes(9).length,
    p.toHex(signature), p.toHex(secret)].join();
`;

/** Runs a program in a new Node: its `outcome`, and whether it loaded each implementation. */
function inNode(program, ...flags) {
  const report = `
    import { Session } from "node:inspector";
    const session = new Session();
    const scripts = [];
    session.connect();
    session.on("Debugger.scriptParsed", ({ params }) => scripts.push(params.url));
    session.post("Debugger.enable");
    const loaded = (pattern) => scripts.some((url) => pattern.test(url));
    console.log(JSON.stringify({ outcome, sodium: loaded(/sodium-native/), portable: loaded(/@noble|@scure|pako/) }));
  `;
  const args = [...flags, "--input-type=module", "--eval", program + report];
  return JSON.parse(execFileSync(process.execPath, args, { cwd: root, encoding: "utf8", timeout: 60_000 }));
}

const { outcome, ...loaded } = inNode(STORY);

test("Node uses libsodium, and loads no portable library", () => {
  assert.match(outcome, /^hello,true,9,[0-9a-f]{128},[0-9a-f]{64}$/);
  assert.deepEqual(loaded, { sodium: true, portable: false });
});

test("libsodium is loaded only when it is needed", () => {
  const program = `import { toHex } from "#dist/src/crypto/primitives.js"; const outcome = toHex(Uint8Array.of(1));`;
  assert.deepEqual(inNode(program), { outcome: "01", sodium: false, portable: false });
});

test("Node falls back to the portable functions where libsodium will not load", () => {
  const result = inNode(STORY, "--no-addons");
  assert.equal(result.outcome, outcome);
  assert.equal(result.portable, true);
});

test("a bundle for browsers runs with nothing of Node", async () => {
  const { outputFiles } = await build({
    stdin: { contents: `${STORY} globalThis.outcome = outcome;`, resolveDir: root },
    bundle: true,
    platform: "browser",
    write: false,
  });
  const page = { crypto, TextDecoder, TextEncoder, Uint8Array };
  runInNewContext(outputFiles[0].text, page);
  assert.equal(page.outcome, outcome);
});
