// CPU time of sntrup4591761, and of the native primitives beside the portable ones.
import { primitives as native } from "#dist/src/crypto/native.js";
import { primitives as portable } from "#dist/src/crypto/portable.js";
import { decapsulate, encapsulate, generateKeyPair } from "#dist/src/crypto/sntrup.js";

const { randomBytes } = native;

/** Microseconds of CPU a call, over at least `ms`. */
function cpuPerCall(work, ms) {
  const start = process.cpuUsage();
  for (let calls = 0, batch = 1; ; batch = Math.ceil(calls / 2)) {
    for (let i = 0; i < batch; i++) work();
    calls += batch;
    const { user, system } = process.cpuUsage(start);
    if (user + system >= ms * 1000) return (user + system) / calls;
  }
}

/** The median of each workload over alternating rounds, after one round to warm up. */
function medians(workloads, quick) {
  const round = () => workloads.map((work) => cpuPerCall(work, quick ? 10 : 40));
  const rounds = Array.from({ length: quick ? 2 : 6 }, round).slice(1);
  return workloads.map((_, i) => rounds.map((times) => times[i]).sort((a, b) => a - b)[rounds.length >> 1]);
}

function sntrupWorkloads() {
  const { publicKey, privateKey } = generateKeyPair(randomBytes);
  const { ciphertext } = encapsulate(publicKey, randomBytes);
  return {
    "key pair": () => generateKeyPair(randomBytes),
    encapsulate: () => encapsulate(publicKey, randomBytes),
    decapsulate: () => decapsulate(ciphertext, privateKey),
  };
}

function* primitiveWorkloads(quick) {
  const [key, nonce, label] = [randomBytes(32), randomBytes(24), randomBytes(36)];
  const [signer, point] = [native.signingKey(key), native.x25519Public(key)];
  yield ["random nonce", (p) => p.randomBytes(24)];
  yield ["HMAC-SHA-256, 36 B", (p) => p.hmacSha256(key, label)];
  yield ["BLAKE-256, 36 B", (p) => p.blake256(label)];
  yield ["X25519", (p) => p.x25519(key, point)];

  const sizes = { "300 B": 300, ...(quick ? { "128 KiB": 128 * 1024 } : { "1 MiB": 1024 * 1024 }) };
  for (const [size, length] of Object.entries(sizes)) {
    const data = randomBytes(length);
    const text = Buffer.from(native.toBase64(data));
    const [box, signature, stream] = [native.box(data, nonce, key), native.sign(data, signer), native.deflate(text)];
    yield [`SHA-256, ${size}`, (p) => p.sha256(data)];
    yield [`box, ${size}`, (p) => p.box(data, nonce, key)];
    yield [`unbox, ${size}`, (p) => p.unbox(box, nonce, key)];
    yield [`sign, ${size}`, (p) => p.sign(data, signer)];
    yield [`verify, ${size}`, (p) => p.verify(signature, data, signer.subarray(32))];
    yield [`encode base64, ${size}`, (p) => p.writeBase64(data, text)];
    yield [`decode base64, ${size}`, (p) => p.decodeBase64(text)];
    yield [`deflate base64 of ${size}`, (p) => p.deflate(text)];
    yield [`inflate base64 of ${size}`, (p) => p.inflate(stream, text.length)];
  }
}

export default async function ({ report, quick }) {
  for (const [name, work] of Object.entries(sntrupWorkloads()))
    report({ name: `sntrup4591761 ${name}`, unit: "µs", value: medians([work], quick)[0] });
  for (const [name, work] of primitiveWorkloads(quick)) {
    const [value, baseline] = medians([() => work(native), () => work(portable)], quick);
    report({ name, unit: "µs", value, baseline, baselineName: "portable" });
  }
}
