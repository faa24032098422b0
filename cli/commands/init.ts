import type { Command } from "commander";
import { withLock } from "../../src/api/handle.js";
import { enrol } from "../../src/client/enrol.js";
import { LONGEST_TIMER } from "../../src/common/clock.js";
import { PASSPHRASE_OFFER } from "../backups/unlocking.js";
import { Context } from "../context.js";
import { confirm } from "../input.js";

export interface Newcomer {
  nick: string;
  relay: string;
  trust?: boolean;
}

export async function makeProfile(
  { folder, timeout, clientOptions, unlocking }: Context,
  { nick, relay, trust }: Newcomer,
  passphrase = () => unlocking.choose(PASSPHRASE_OFFER),
): Promise<void> {
  const ask = (fingerprint: string) => confirm(`The relay's fingerprint is ${fingerprint}\nTrust it from now on?`);
  const signal =
    timeout === undefined ? undefined : AbortSignal.timeout(Math.min(Math.ceil(timeout * 1000), LONGEST_TIMER));
  clientOptions.madeKey = await withLock(folder, () =>
    enrol(folder, { nick, relay, trust: trust || ask, signal }, { ...clientOptions, passphrase }),
  );
}

export async function init(command: Command): Promise<void> {
  const context = new Context(command);
  await makeProfile(context, { ...command.opts<Omit<Newcomer, "nick">>(), nick: command.processedArgs[0] });
  await context.withProfile(async (handle) => context.report("whoami", await handle.call("whoami", {})));
}
