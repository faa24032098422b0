import assert from "node:assert/strict";
import { test } from "node:test";
import { churn } from "./churn.js";

// Odd seeds also change roles. In 241 an admin merges a deposed one's promotion; in 1002 a kick ties with a return.
for (const seed of [0, 1, 2, 3, 241, 1002]) {
  test(`after random joins, kicks, parts and outages all who remain hold one list (seed ${seed})`, async () => {
    assert.ok((await churn(seed)) >= 1);
  });
}
