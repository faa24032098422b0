import type { Core } from "../core.js";
import type { Payments } from "../payments/payments.js";

export class Files {
  constructor(
    readonly core: Core,
    readonly payments: Payments,
  ) {}
}
