import assert from "node:assert/strict";
import { test } from "node:test";
import { Subscribers } from "#dist/src/relay/core/subscribers.js";
import { seededRandom } from "../support/basics.js";

test("the table of subscribers agrees with a Map, while it grows and while its rows are reused", () => {
  const random = seededRandom("subscribers");
  // Pairs differ in one digit only.
  const rvs = Array.from({ length: 10_000 }, (_, i) => {
    const rv = random(32).toString("hex");
    return ["0", "f"].map((digit) => rv.slice(0, i % 64) + digit + rv.slice((i % 64) + 1));
  }).flat();
  const table = new Subscribers();
  const seats = Array.from({ length: 5 }, (_, holder) => table.join(holder));
  const model = new Map();
  const rolls = new Uint32Array(Uint8Array.from(random(8 * 100_000)).buffer);
  let largest = 0;
  for (let step = 0; step < 100_000; step++) {
    const [rv, roll] = [rvs[rolls[2 * step] % rvs.length], rolls[2 * step + 1]];
    const holder = roll % seats.length;
    const seat = seats[holder];
    const known = model.get(rv);
    assert.equal(table.get(rv), known?.holder);
    assert.equal(table.orderOf(seat, rv), known?.holder === holder ? known.order : undefined);
    if (step % 15_000 === 14_999) {
      const held = [...model].flatMap(([each, entry]) => (entry.holder === holder ? each : []));
      assert.deepEqual([table.rvsOf(seat), seat.count], [held, held.length]);
      table.leave(seat);
      seats[holder] = table.join(holder);
      // A session that has ended may be stopped again.
      table.leave(seat);
      for (const each of held) model.delete(each);
    } else if (known) assert.equal(table.delete(seat, rv), known.holder === holder && model.delete(rv));
    else {
      const order = step * 2 ** 30 + 1;
      table.add(seat, rv, order);
      model.set(rv, { holder, order });
    }
    assert.equal(table.size, model.size);
    largest = Math.max(largest, model.size);
  }
  assert.ok(largest > 8192);
});
