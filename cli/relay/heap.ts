import { setFlagsFromString } from "node:v8";

/** The major versions of V8 that are known to have these flags (Node 20 to 26). Another would print a complaint. */
const NEWEST_V8 = 14;

/**
 * A burst of connections would grow V8's young generation by 25 MB or more, which a relay's short-lived garbage has no use
 * for. A small one is collected often, which costs least when no other threads are woken for it.
 * Call once all code is loaded, since a change of flags makes V8 refuse cached bytecode.
 */
export function keepHeapSmall(): void {
  if (Number.parseInt(process.versions.v8, 10) > NEWEST_V8) return;
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--no-parallel-scavenge");
}
