import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { test } from "node:test";
import { simulate } from "./simulate.js";

const SEEDS = 200;

test(`${SEEDS} seeded runs show nothing twice, keep order, deliver or report everything, and recover`, () => {
  // In a process of their own, since the test runner's hooks on every promise would slow them by an eighth.
  const { stdout, stderr } = spawnSync(process.execPath, [`${import.meta.dirname}/run.js`, "0", String(SEEDS)]);
  assert.equal(String(stdout), `${SEEDS} passed, 0 failed\n`, `${stdout}${stderr}`);
});

test("a seed replays byte for byte", async () => {
  assert.equal(await simulate(7), await simulate(7));
  assert.notEqual(await simulate(7), await simulate(8));
});

const BUGS = {
  "an ack before the commit": [
    /went missing/,
    ({ core: { inbox } }) => {
      const take = inbox.take.bind(inbox);
      inbox.take = (delivery) => {
        delivery.ack();
        take({ ...delivery, ack() {} });
      };
    },
  ],
  "speaking before the commit is on disk": [
    /forgotten|twice|went missing/,
    ({ core: { db } }) => {
      db.durable = async () => {};
    },
  ],
  "a receiver that forgets what it has seen": [
    /shown twice/,
    ({ core: { receipts } }) => {
      const received = receipts.received.bind(receipts);
      receipts.received = (...args) => received(...args) ?? {};
    },
  ],
};

for (const [bug, [symptom, plant]] of Object.entries(BUGS)) {
  test(`catches a planted bug: ${bug}`, async () => {
    const hunt = async () => {
      // Every third seed has only faults that must not even delay a message.
      for (let seed = 0; seed < 600; seed += 3) await simulate(seed, { plant });
    };
    await assert.rejects(hunt, symptom);
  });
}
