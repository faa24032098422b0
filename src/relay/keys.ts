// The relay's identity and its own certificate. The store holds the copy that all nodes share. The relay's folder
// holds another, so that the relay stays itself when its store is changed or lost.
import { existsSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf, WaypostError } from "../common/errors.js";
import { fromUtf8, randomBytes, toUtf8 } from "../crypto/primitives.js";
import { createIdentity, fullIdentity, verifyIdentity } from "../protocol/identity.js";
import { decode, encode, string, struct, type TypeOf, u32 } from "../protocol/json/codec.js";
import { syncFolder } from "../storage/files.js";
import { BRSERVER_IDENTITY } from "./brserver/import.js";
import { createCertificate } from "./certificate.js";
import { readTextFile } from "./config.js";
import type { RelayStore } from "./store/interface.js";

const KEYS_FILE = "identity.json";
const STATE_KEY = "identity";
const FORMAT = 1;

const keysCodec = struct({ format: u32, identity: fullIdentity, cert: string, key: string });
export type Keys = TypeOf<typeof keysCodec>;

const toText = (keys: Keys) => fromUtf8(encode(keysCodec, keys));

function checked(source: string, read: () => Keys): Keys {
  try {
    const keys = read();
    if (keys.format > FORMAT)
      throw new WaypostError("newer-format", `${source} was written by a newer Waypost; upgrade Waypost to use it`);
    verifyIdentity(keys.identity.publicIdentity);
    return keys;
  } catch (error) {
    if (codeOf(error) !== "malformed") throw error;
    throw new WaypostError("damaged", `${source} is damaged (${messageOf(error)}); restore it from a backup`);
  }
}

const fromText = (text: string, source: string) => checked(source, () => decode(keysCodec, toUtf8(text)));

function keysInFolder(root: string): Keys | undefined {
  const [ours, theirs] = [join(root, KEYS_FILE), join(root, BRSERVER_IDENTITY)];
  if (existsSync(ours)) return fromText(readTextFile(ours, "the identity"), ours);
  if (!existsSync(theirs)) return undefined;
  return checked(theirs, () => ({
    format: FORMAT,
    identity: decode(fullIdentity, toUtf8(readTextFile(theirs, "the identity"))),
    cert: readTextFile(join(root, "brserver.crt"), "brserver's certificate"),
    key: readTextFile(join(root, "brserver.key"), "brserver's key"),
  }));
}

/** The keys of the folder or the store, whichever has them, or else new ones. Afterwards both have them. */
export async function loadKeys(root: string, store: RelayStore): Promise<Keys> {
  const local = keysInFolder(root);
  let text = (await store.state()).get(STATE_KEY);
  if (!text) {
    const keys = local ?? {
      format: FORMAT,
      identity: createIdentity("waypost", randomBytes),
      ...createCertificate(),
    };
    text = await store.claimState(STATE_KEY, toText(keys));
  }
  const keys = fromText(text, "the identity in the store");
  const file = join(root, KEYS_FILE);
  if (local && local.identity.publicIdentity.identity !== keys.identity.publicIdentity.identity) {
    const next = "use another --root to be the store's relay, or an empty store to be this folder's";
    throw new WaypostError("usage", `the store belongs to another relay than the identity in ${root}; ${next}`);
  }
  if (!existsSync(file)) {
    const draft = `${file}.${process.pid}`;
    writeFileSync(draft, `${text}\n`, { mode: 0o600, flush: true });
    renameSync(draft, file);
    syncFolder(root);
  }
  return keys;
}
