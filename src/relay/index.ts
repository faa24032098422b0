import { loadSettings, type RelayOptions } from "./config.js";
import { type Relay, serve } from "./server.js";

export type { Relay, RelayOptions };

/**
 * Runs a relay in this process, and resolves once it listens: by default on 127.0.0.1:7443, logging only warnings.
 * Rejects with a `WaypostError`, whose code is `usage` for a bad setting or a port in use.
 */
export async function startRelay(options: RelayOptions = {}): Promise<Relay> {
  return serve(loadSettings(options, { loglevel: "warn" }));
}
