import type { Core } from "../core.js";

export class Payments {
  constructor(readonly core: Core) {}
}
