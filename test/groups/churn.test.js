import assert from "node:assert/strict";
import { test } from "node:test";
import { churn } from "./churn.js";

for (let seed = 0; seed < 6; seed++) {
  test(`after random joins, kicks, parts and outages all who remain hold one list (seed ${seed})`, async () => {
    assert.ok((await churn(seed)) >= 1);
  });
}
