import type { Introductions } from "../contacts/introductions.js";
import type { Core } from "../core.js";

export class Posts {
  constructor(
    readonly core: Core,
    readonly introductions: Introductions,
  ) {}
}
