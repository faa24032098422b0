import type { Core } from "../core.js";
import { Retention } from "./retention.js";
import { SearchIndex } from "./search.js";
import { Tokens } from "./tokens.js";

/** What keeps a profile usable over the years. */
export class Upkeep {
  readonly search: SearchIndex;
  readonly retention: Retention;
  readonly tokens: Tokens;

  constructor(core: Core) {
    this.search = new SearchIndex(core);
    this.retention = new Retention(core, this.search);
    this.tokens = new Tokens(core);
  }
}
