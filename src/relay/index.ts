import { usage } from "../common/errors.js";
import { loadSettings, type RelayOptions } from "./config.js";
import { type Relay, serve } from "./server.js";
import { settingNamed } from "./settings.js";

export type { Relay, RelayOptions };

/** A setting that was passed over would leave a relay public, or in another place than its caller thinks. */
function checkOptions(options: RelayOptions): void {
  if (!options || typeof options !== "object") throw usage("options go by name, as in { root, config, settings }");
  const stray = Object.keys(options).find(
    (key) => key !== "root" && settingNamed(key) && options.settings?.[key] === undefined,
  );
  if (stray) throw usage(`${stray} is a setting; give it as { settings: { ${stray}: … } }`);
}

/**
 * Runs a relay in this process, and resolves once it listens: by default on 127.0.0.1:7443, logging only warnings.
 * Rejects with a `WaypostError`, whose code is `usage` for a bad setting or a port in use.
 */
export async function startRelay(options: RelayOptions = {}): Promise<Relay> {
  checkOptions(options);
  return serve(loadSettings(options, { loglevel: "warn" }));
}
