import { randomBytes } from "node:crypto";
import { draftProfile, installProfile } from "#dist/src/client/profile.js";
import { settingKey } from "#dist/src/client/settings.js";
import { createIdentity } from "#dist/src/protocol/identity.js";
import { tempDir } from "../support/basics.js";
import { testClient } from "../support/clients.js";

/** A `testClient` on an encrypted profile, opened with the key that was just made instead of a second derivation. */
export async function encryptedClient(t, relay, nick, passphrase) {
  const profile = tempDir();
  const [me, initial] = [createIdentity(nick, randomBytes), { [settingKey("relay")]: relay.address }];
  const { secret } = await installProfile(profile, (draft) => draftProfile(draft, me, initial, { passphrase }));
  return testClient(t, relay, nick, { profile, existing: true, secret });
}
