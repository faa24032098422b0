import { systemClock } from "../common/clock.js";
import { randomBytes } from "../crypto/primitives.js";
import { Chat } from "./chat.js";
import { About } from "./contacts/about.js";
import { Blocking } from "./contacts/blocking.js";
import { Exchanges } from "./contacts/exchanges.js";
import { Introductions } from "./contacts/introductions.js";
import { Invites } from "./contacts/invites.js";
import { Resets } from "./contacts/resets.js";
import { watchForRollback } from "./contacts/rollback.js";
import { Transitive } from "./contacts/transitive.js";
import { TransitiveResets } from "./contacts/transitive-resets.js";
import { Conversations } from "./conversations.js";
import { Core, type Environment } from "./core.js";
import { Repair } from "./delivery/repair.js";
import { Files } from "./files/files.js";
import { Groups } from "./groups/groups.js";
import { Pages } from "./pages/pages.js";
import { Payments } from "./payments/payments.js";
import { Posts } from "./posts/posts.js";
import { openProfile, type ProfileOptions } from "./profile.js";
import { Upkeep } from "./upkeep/upkeep.js";
import { Journal } from "./vault/journal.js";

export type ClientOptions = Partial<Environment> & ProfileOptions;

export const environmentOf = (options: Partial<Environment>): Environment => ({
  clock: options.clock ?? systemClock,
  random: options.random ?? randomBytes,
  dial: options.dial ?? (async (address, settings) => (await import("../transport/dial.js")).dial(address, settings)),
  proxy: options.proxy,
});

/** The core with every feature on it, in the order in which they build on each other. */
function assemble(core: Core) {
  const exchanges = new Exchanges(core);
  const resets = new Resets(core, exchanges);
  const transitive = new Transitive(core);
  const introductions = new Introductions(core, exchanges, transitive);
  const payments = new Payments(core);
  const groups = new Groups(core, introductions);
  const posts = new Posts(core, introductions);
  const client = {
    core,
    exchanges,
    resets,
    introductions,
    payments,
    invites: new Invites(core, exchanges),
    transitiveResets: new TransitiveResets(core, exchanges, transitive),
    repair: new Repair(core, resets),
    about: new About(core),
    blocking: new Blocking(core),
    chat: new Chat(core),
    groups,
    posts,
    pages: new Pages(core),
    files: new Files(core, payments),
    conversations: new Conversations(core, groups, posts),
    journal: new Journal(core),
    upkeep: new Upkeep(core),
  };
  watchForRollback(core, exchanges, resets);
  core.spool.sweep();
  return client;
}

export type Client = ReturnType<typeof assemble>;

/** Opens a profile whose lock the caller holds. It connects when something first needs the relay. */
export async function openClient(folder: string, options: ClientOptions = {}): Promise<Client> {
  const profile = await openProfile(folder, options);
  try {
    // One transaction, so that a first opening makes all of its tables with one commit.
    return profile.db.transaction(() => assemble(new Core(profile, environmentOf(options))));
  } catch (error) {
    profile.db.connection.close();
    throw error;
  }
}
