// One message to a group of 100 beside one to a group of 10. Every member is a real client in this process.
import assert from "node:assert/strict";
import { meet, quiet, testClient } from "../support/clients.js";
import { relayProcess } from "../support/relay.js";

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** The members are given the list, and do not meet each other: that would take 4,950 key exchanges and plays no part. */
function formGroup(users, name) {
  const id = Buffer.from(name.padEnd(32)).toString("hex");
  const members = users.map((user) => user.id);
  for (const { client } of users)
    client.groups.adopt({ id, name, generation: 1n, timestamp: 0, version: 1, members, extra_admins: [] });
  return { id, sender: users[0], others: users.slice(1) };
}

/** Each figure is for one member. */
async function round({ id, sender, others }, text) {
  const { db } = sender.core;
  const arrivals = Promise.all(others.map((user) => user.next("group-message")));
  const transaction = db.transaction.bind(db);
  let commits = 0;
  db.transaction = (work) => {
    if (!db.connection.inTransaction) commits++;
    return transaction(work);
  };
  const [start, cpuAtStart] = [performance.now(), cpuMs()];
  const { seq } = await sender.client.groups.send(id, text);
  const queued = performance.now();
  delete db.transaction;
  assert.equal(commits, 1);
  assert.equal(db.value("SELECT count(*) FROM outbox WHERE event = ?", seq), others.length);
  for (const event of await arrivals) assert.equal(event.text, text);
  const figures = [queued - start, performance.now() - start, cpuMs() - cpuAtStart];
  await quiet(sender, ...others);
  return figures.map((ms) => (1000 * ms) / others.length);
}

export default async function ({ report, quick }) {
  const relay = await relayProcess(undefined, { loglevel: "silent" });
  const users = [];
  for (let i = 0; i < (quick ? 30 : 100); i++) {
    const user = await testClient(undefined, relay, `user${i}`);
    user.client.introductions.requestAutomatically = () => false;
    if (i) await meet(users[0], user);
    users.push(user);
  }
  const groups = [formGroup(users, "large"), formGroup(users.slice(0, 10), "small")];
  await quiet(...users);

  const results = groups.map(() => []);
  for (let i = 0; i <= (quick ? 3 : 9); i++)
    for (const [which, group] of groups.entries()) results[which].push(await round(group, `message ${i}`));
  await Promise.all(users.map((user) => user.stop()));
  await relay.stop();

  ["Queueing, in one transaction", "Until all have it", "CPU of all clients until then"].forEach((what, i) => {
    const [value, baseline] = results.map(([, ...rounds]) => median(rounds.map((figures) => figures[i])));
    report({
      name: `${what}, group of ${users.length}`,
      unit: "µs a member",
      value,
      baseline,
      baselineName: "group of 10",
    });
  });
}
