import type { Introductions } from "../contacts/introductions.js";
import { type Named, pick } from "../contacts/names.js";
import type { Core } from "../core.js";

export class Groups {
  constructor(
    readonly core: Core,
    readonly introductions: Introductions,
  ) {}

  lookUp(typed: string): Named {
    return pick([], typed, "group", "see: waypost group list");
  }
}
