// Workloads for any relay that runs as a process. Each gives what the relay, not the load, spent on it.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { newRv, openSession } from "./relay.js";
import { cpuOf, memoryOf } from "./relay-child.js";

const newRvs = (count) => Array.from({ length: count }, newRv);

/** Calls `work(i)` for each i below `count`, `width` at a time. */
export async function inParallel(count, width, work) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

async function measure(relay, count, work) {
  const [cpu, start] = [cpuOf(relay.pid), performance.now()];
  await work();
  const seconds = (performance.now() - start) / 1000;
  // Deleting and tidying go on after the last answer.
  await sleep(100);
  return { cpuMs: (cpuOf(relay.pid) - cpu) / count, perSecond: count / seconds };
}

/**
 * Blobs pushed, delivered and acked by `pairs` of connections, with 8 pushes in flight each. With a `window`, a
 * receiver subscribes to only that many RVs, and moves it on with a request for each blob. Unless `bulk`, the
 * sessions use no extension, so that every relay gets the same bytes.
 */
export async function passBlobs(relay, { pairs, count, size, window, bulk = false }) {
  const blob = randomBytes(size);
  const each = Math.ceil(count / pairs);
  const prepare = async () => {
    const rvs = newRvs(each);
    let [left, next, done] = [each, window ?? each];
    const delivered = new Promise((resolve) => {
      done = resolve;
    });
    const onDelivery = ({ rv, blob: { length }, ack }) => {
      if (length !== size) throw new Error(`a blob of ${size} bytes came back with ${length}`);
      ack();
      if (rvs.length > next) receiver.subscribe({ add: [rvs[next++]], del: [rv] }).catch(() => {});
      if (!--left) done();
    };
    const sender = await openSession(undefined, relay.address);
    const receiver = await openSession(undefined, relay.address, { onDelivery });
    for (const { properties } of [sender, receiver]) properties.waypostbulk &&= bulk;
    await receiver.subscribe({ add: rvs.slice(0, next) });
    await receiver.caughtUp();
    const broken = receiver.closed.then((error) => left && Promise.reject(error));
    const run = () =>
      Promise.all([inParallel(each, 8, (i) => sender.push(rvs[i], blob)), Promise.race([delivered, broken])]);
    return { run, close: () => Promise.all([sender.close(), receiver.close()]) };
  };
  const all = await Promise.all(Array.from({ length: pairs }, prepare));
  const result = await measure(relay, each * pairs, () => Promise.all(all.map(({ run }) => run())));
  await Promise.all(all.map(({ close }) => close()));
  return result;
}

/** Small blobs pushed to RVs that nobody reads, by 16 connections with 8 in flight each. */
export async function storeBlobs(relay, count) {
  const blob = randomBytes(400);
  const senders = await Promise.all(Array.from({ length: 16 }, () => openSession(undefined, relay.address)));
  const push = (sender) => inParallel(count / 16, 8, () => sender.push(newRv(), blob));
  const result = await measure(relay, count, () => Promise.all(senders.map(push)));
  await Promise.all(senders.map((sender) => sender.close()));
  return result;
}

/** Sessions opened and closed, 8 at a time. */
export const openSessions = (relay, count) =>
  measure(relay, count, () => inParallel(count, 8, async () => (await openSession(undefined, relay.address)).close()));

/** The relay's megabytes with `count` idle sessions of 100 subscriptions each, a second after the last opened. */
export async function holdSessions(relay, count) {
  const sessions = [];
  await inParallel(count, 16, async () => {
    const session = await openSession(undefined, relay.address);
    sessions.push(session);
    await session.subscribe({ add: newRvs(100) });
    await session.caughtUp();
  });
  await sleep(1000);
  const megabytes = memoryOf(relay.pid).now;
  await inParallel(count, 64, (i) => sessions[i].close());
  return megabytes;
}
