import type { Core } from "../core.js";
import { PageHost } from "./host.js";
import { PageReader } from "./reader.js";

/** Serving our pages, and reading others'. */
export class Pages {
  readonly host: PageHost;
  readonly reader: PageReader;

  constructor(core: Core) {
    this.host = new PageHost(core);
    this.reader = new PageReader(core);
  }
}
