// A pushed file of random bytes: `file send`, the relay and `recv` as processes of their own, all on this machine.
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { closeSync, createReadStream, openSync, rmSync, statfsSync, writeSync } from "node:fs";
import { join } from "node:path";
import { eventually, tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClients } from "../support/clients.js";
import { relayProcess } from "../support/relay.js";
import { cpuOf, memoryOf } from "../support/relay-child.js";
import { BRSERVER, referenceRelay } from "../support/relay-reference.js";

const MiB = 2 ** 20;
const median = (runs, key) => runs.map((run) => run[key]).sort((a, b) => a - b)[runs.length >> 1];

function randomFile(mebibytes) {
  const path = join(tempDir(), "random.bin");
  const stream = createCipheriv("aes-256-ctr", randomBytes(32), randomBytes(16));
  const hash = createHash("sha256");
  const fd = openSync(path, "w");
  for (let i = 0; i < mebibytes; i++) {
    const piece = stream.update(Buffer.alloc(MiB));
    hash.update(piece);
    writeSync(fd, piece);
  }
  closeSync(fd);
  return { path, size: mebibytes * MiB, hash: hash.digest("hex") };
}

/** The last figures of a process before it ends. */
function watch(pid) {
  const seen = { cpu: 0, peak: 0 };
  const timer = setInterval(() => {
    try {
      Object.assign(seen, { peak: memoryOf(pid).peak, cpu: cpuOf(pid) });
    } catch {
      clearInterval(timer);
    }
  }, 25);
  return seen;
}

/** From the start of `file send` until the receiver has printed the finished file. */
async function transfer(startRelay, file) {
  const relay = await startRelay();
  const users = await testClients(undefined, relay, ["alice", "bob"]);
  await users[0].send({ to: "bob", text: "are you there?" });
  await Promise.all(users.map((user) => user.stop()));
  const [alice, bob] = users.map(({ profile }) => cliUser(profile));
  const receiver = bob.start(["--json", "recv", "--follow", "--type", "pm,file"]);
  await receiver.line(({ type }) => type === "pm");

  const started = performance.now();
  const sender = alice.start(["file", "send", "bob", file.path]);
  const figures = [sender.child.pid, relay.pid, receiver.child.pid].map(watch);
  if ((await sender.done).status !== 0) throw new Error(sender.stderr);
  const { path } = await eventually(() => receiver.rows().find(({ type }) => type === "file"), "the file", 3_600_000);
  const seconds = (performance.now() - started) / 1000;
  await receiver.kill("SIGTERM");
  await relay.stop();

  const hash = createHash("sha256");
  for await (const piece of createReadStream(path, { highWaterMark: MiB })) hash.update(piece);
  if (hash.digest("hex") !== file.hash) throw new Error("the file arrived changed");
  for (const folder of [bob.profile, relay.root]) rmSync(folder, { recursive: true });
  return { rate: file.size / 1e6 / seconds, figures };
}

export default async function ({ report, quick }) {
  const ours = () => relayProcess(undefined, { loglevel: "silent" });
  const [small, large] = quick ? [32, 128] : [256, 4096];
  const memory = (label, runs) =>
    ["sender", "relay", "receiver"].forEach((role, i) => {
      const value = Math.max(...runs.map(({ figures }) => figures[i].peak));
      report({ name: `${label}: peak memory of the ${role}`, unit: "MB", value });
    });

  const file = randomFile(small);
  const runs = [];
  const baselines = [];
  for (let round = 0; round < (quick ? 1 : 3); round++) {
    runs.push(await transfer(ours, file));
    if (BRSERVER) baselines.push(await transfer(() => referenceRelay(undefined), file));
  }
  rmSync(file.path);
  const rate = median(runs, "rate");
  const baseline = BRSERVER && { baseline: median(baselines, "rate"), baselineName: "our clients on brserver" };
  report({ name: `${small} MiB, pushed`, unit: "MB/s", value: rate, ...baseline });
  const cpu = runs.map(({ figures }) => ({ ms: figures.reduce((sum, { cpu }) => sum + cpu, 0) / small }));
  report({ name: `${small} MiB: CPU of the three processes`, unit: "ms a MiB", value: median(cpu, "ms") });
  memory(`${small} MiB`, runs);

  // The source, the copy, and at worst all of it at the relay.
  const { bavail, bsize } = statfsSync(tempDir());
  if (bavail * bsize < 3.1 * large * MiB) throw new Error(`the ${large} MiB file needs three times that of free disk`);
  const huge = randomFile(large);
  const run = await transfer(ours, huge);
  rmSync(huge.path);
  report({ name: `${large} MiB, pushed`, unit: "MB/s", value: run.rate, baseline: rate, baselineName: `${small} MiB` });
  memory(`${large} MiB`, [run]);
}
