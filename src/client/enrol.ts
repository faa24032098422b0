import { asWaypostError, codeOf, messageOf, WaypostError } from "../common/errors.js";
import { createIdentity } from "../protocol/identity.js";
import type { Id } from "../protocol/json/codec.js";
import { formatAddress, hostPort, parseAddress, type RelayAddress } from "../protocol/session/address.js";
import { toWelcome } from "../protocol/session/properties.js";
import { RelaySession } from "../protocol/session/relay-session.js";
import { type ClientOptions, environmentOf } from "./client.js";
import { checkName } from "./contacts/names.js";
import { checkPin } from "./delivery/link.js";
import { createProfile, refuseExisting } from "./profile.js";
import { settingKey } from "./settings.js";
import type { ProfileKey } from "./vault/keys.js";

export interface Enrolment {
  nick: string;
  /** The relay's address. */
  relay: string;
  /** Whether to pin whatever relay answers at an address that has no fingerprint. A function is asked. */
  trust?: boolean | ((fingerprint: Id) => Promise<boolean>);
  signal?: AbortSignal;
}

/** Asks the relay who it is, and returns a profile's first values: the pinned address, the proxy, the relay's terms. */
async function pinRelay(
  { relay, trust, signal = new AbortController().signal }: Omit<Enrolment, "nick">,
  options: ClientOptions,
): Promise<Record<string, unknown>> {
  const { dial, proxy, clock, random } = environmentOf(options);
  const address = parseAddress(relay);
  const valuesFor = (pinned: RelayAddress) => ({
    [settingKey("relay")]: formatAddress(pinned),
    [settingKey("proxy")]: proxy,
  });
  let session: RelaySession;
  try {
    const stream = await dial(address, { proxy, signal });
    session = await RelaySession.open(stream, {
      trust: (identity) => address.fingerprint && checkPin(address, identity),
      token: address.token,
      onDelivery() {},
      clock,
      random,
      signal,
    });
  } catch (error) {
    const timedOut =
      codeOf(error) === "timeout" || (signal.aborted && asWaypostError(signal.reason).code === "timeout");
    if (timedOut)
      throw new WaypostError(
        "timeout",
        `the relay at ${hostPort(address)} did not answer in time, and no profile was made; check the address, and run this again`,
      );
    if (codeOf(error) !== "offline") throw error;
    // The fingerprint is all that a profile needs to start with.
    if (address.fingerprint) return valuesFor(address);
    throw new WaypostError("refused", `${messageOf(error)}; no profile was made`);
  }
  await session.close();
  const fingerprint = session.identity.identity;
  if (!address.fingerprint && !(typeof trust === "function" ? await trust(fingerprint) : trust)) {
    throw new WaypostError(
      "untrusted-relay",
      `the relay at ${hostPort(address)} has the fingerprint ${fingerprint}; if that is right, run again with --trust`,
    );
  }
  return { ...valuesFor({ ...address, fingerprint }), welcome: toWelcome({ ...session.properties, servertime: 0 }) };
}

/** Makes a profile with a new identity. The caller holds its lock, and may open it with the result as `madeKey`. */
export async function enrol(
  folder: string,
  enrolment: Enrolment,
  options: ClientOptions = {},
): Promise<ProfileKey | undefined> {
  refuseExisting(folder);
  const me = createIdentity(checkName(enrolment.nick, "a nick"), environmentOf(options).random);
  return createProfile(folder, me, await pinRelay(enrolment, options), options);
}
