import type { Core } from "../core.js";

export class Upkeep {
  constructor(readonly core: Core) {}
}
