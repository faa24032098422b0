import assert from "node:assert/strict";

/** What must hold of the clients' logs at the end of a run. With `gentle` faults nothing may be late or in doubt. */
export function checkOutcome({ pairs, sent, shown, keyReusers, steppers, machines }, lastWords, gentle) {
  for (const [from, to] of pairs) {
    const pair = `${from.nick} to ${to.nick}`;
    const outgoing = new Map(
      from.log.filter((event) => event.outgoing && event.to === to.id).map((event) => [event.text, event]),
    );
    const heard = to.log.filter((event) => event.from === from.id);
    const messages = heard.filter(({ type }) => type === "pm");
    const texts = messages.map(({ text }) => text);

    assert.equal(new Set(texts).size, texts.length, `${pair}: shown twice`);

    // What a rolled-back sender has forgotten has no order with what it sent afterwards.
    const order = messages.filter(({ late, text }) => !late && outgoing.has(text)).map(({ text }) => Number(text));
    assert.deepEqual(
      order,
      order.toSorted((a, b) => a - b),
      `${pair}: out of order`,
    );
    const firstLate = heard.findIndex(({ late }) => late);
    const gap = heard.findIndex(({ type }) => type === "gap");
    const gaveUp = [...outgoing.values()].some(({ state }) => state === "failed");
    // A rolled-back receiver may get a copy of what it confirmed in the past that it has forgotten.
    if (firstLate >= 0 && !from.rolledBack && !to.rolledBack && !gaveUp)
      assert.ok(gap >= 0 && gap < firstLate, `${pair}: late with no gap before it`);
    if (gentle)
      assert.deepEqual([firstLate, gap], [-1, -1], `${pair}: a message went missing though the relay lost none`);

    for (const { text, taken } of sent.filter((message) => message.from === from && message.to === to)) {
      const { state } = outgoing.get(text) ?? {};
      if (taken && !from.rolledBack) assert.ok(state, `${pair}: ${text} was taken and then forgotten`);
      if (!state) continue;
      if (state === "failed" && !gentle) {
        assert.ok(
          from.log.some(({ type }) => type === "warning"),
          `${pair}: ${text} failed and its sender was not told`,
        );
        continue;
      }
      assert.equal(state, "confirmed", `${pair}: ${text} is neither confirmed nor reported`);
      assert.ok(
        to.rolledBack ? shown.has(text) : texts.includes(text),
        `${pair}: ${text} is confirmed and was never shown`,
      );
    }
  }

  for (const { from, to, text } of lastWords) {
    assert.ok(
      to.log.some((event) => event.type === "pm" && event.text === text),
      `${from.nick} cannot reach ${to.nick} after the faults`,
    );
  }
  if (gentle)
    for (const machine of machines)
      assert.ok(
        !steppers.has(machine),
        `${machine.nick} stepped over a slot whose blob went missing, or was never pushed`,
      );
  // Only a snapshot, which leaves no trace on the disk, may make a client use a key twice.
  for (const machine of machines)
    assert.ok(machine.unwarned || !keyReusers.has(machine), `${machine.nick} encrypted twice with one key`);
}
