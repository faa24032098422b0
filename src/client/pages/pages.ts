import type { Core } from "../core.js";

export class Pages {
  constructor(readonly core: Core) {}
}
