// The client's workloads, with the relay in a process of its own. With BRSERVER, each also runs through that relay.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { meet, quiet, testClient, testClients } from "../support/clients.js";
import { relayProcess } from "../support/relay.js";
import { BRSERVER, referenceRelay } from "../support/relay-reference.js";

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function repeated(count, work) {
  const times = [];
  for (let i = 0; i < count; i++) times.push(await work(i));
  return times;
}

async function meanTrip(alice, bob, count) {
  const trip = async (i) => {
    const there = alice.send({ to: "bob", text: `m${i}` });
    await bob.next("pm");
    const back = bob.send({ to: "alice", text: `m${i}` });
    await alice.next("pm");
    void Promise.all([there, back]);
  };
  return (await timed(() => repeated(count, trip))) / count;
}

/** V8 takes about a thousand trips to compile their path, and competes for the cores meanwhile. */
async function warmTrip(relay) {
  const [alice, bob] = await testClients(undefined, relay, ["alice", "bob"]);
  await meanTrip(alice, bob, 1000);
  const means = await repeated(5, () => meanTrip(alice, bob, 50));
  await quiet(alice, bob);
  await Promise.all([alice.stop(), bob.stop()]);
  return median(means);
}

/** One of each figure. */
async function round(relay, backlog) {
  const [alice, bob] = await Promise.all(["alice", "bob"].map((nick) => testClient(undefined, relay, nick)));
  await quiet(alice, bob);
  const exchange = await timed(() => meet(alice, bob));

  const trip = await meanTrip(alice, bob, 50);
  const idle = await repeated(20, async (i) => {
    const arrived = bob.next("pm").then(() => performance.now());
    await sleep(150);
    const start = performance.now();
    await alice.send({ to: "bob", text: `m${i}` });
    return (await arrived) - start;
  });
  await quiet(alice, bob);

  await bob.stop();
  const oneByOne = await timed(() => repeated(300, (i) => alice.send({ to: "bob", text: `m${i}` })));
  await quiet(alice, await bob.start());
  await bob.stop();
  const pipelined = await timed(async () => {
    // As `send --lines` does it.
    const sending = [];
    for (let i = 0; i < backlog; i++) {
      if (sending.length === 512) await Promise.all(sending.splice(0, 128));
      sending.push(alice.send({ to: "bob", text: `m${i}` }));
    }
    await Promise.all(sending);
  });
  await alice.stop();
  const drain = await timed(async () => (await bob.start()).settle());
  assert.equal(bob.all("pm").length, 370 + backlog);
  await bob.stop();

  return {
    [`Draining a backlog of ${backlog}, from opening the profile|a second`]: (backlog / drain) * 1000,
    "Sending to an absent contact, each awaited|a second": (300 / oneByOne) * 1000,
    "Sending to an absent contact, overlapped|a second": (backlog / pipelined) * 1000,
    "Round trip in a running exchange, mean of 50|ms": trip,
    "One message on an idle connection, median of 20|ms": median(idle),
    "Key exchange|ms": exchange,
  };
}

export default async function ({ report, quick }) {
  const relays = [await relayProcess(undefined, { loglevel: "silent" }), ...(BRSERVER ? [await referenceRelay()] : [])];
  const results = relays.map(() => []);
  for (let i = 0; i < (quick ? 1 : 5); i++) {
    for (const [which, relay] of relays.entries()) results[which].push(await round(relay, 2000));
  }
  const warm = quick ? undefined : await warmTrip(relays[0]);
  await Promise.all(relays.map((relay) => relay.stop()));
  for (const key of Object.keys(results[0][0])) {
    const [name, unit] = key.split("|");
    const [value, baseline] = results.map((rounds) => median(rounds.map((figures) => figures[key])));
    report({ name, unit, value, baseline, baselineName: "through brserver" });
  }
  if (warm) report({ name: "Round trip after a thousand more, mean of 50", unit: "ms", value: warm });
}
