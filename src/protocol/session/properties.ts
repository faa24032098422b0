import { messageOf, protocolError, WaypostError } from "../../common/errors.js";
import { inertLine } from "../../common/text.js";
import type { Payload } from "./commands.js";

const PROTOCOL_VERSION = 10;
const MAX_TEXT_LENGTH = 4096;

interface Kind<T> {
  default: T;
  /** What a valid text looks like, to follow "must be". */
  expected: string;
  parse(text: string): T | undefined;
}

interface Property<T> extends Kind<T> {
  about: string;
  /** A client that does not know it must refuse the relay. */
  required?: true;
  /** A welcome without it is refused. */
  essential?: true;
  /** What a welcome without it means, where that is not the default. */
  absent?: T;
  /** Means nothing under the free scheme, so a client need not mind its value there. */
  paidOnly?: true;
}

function whole<T extends number | bigint>(make: (text: string) => T, fallback: T, min: number, max: number): Kind<T> {
  return {
    default: fallback,
    expected: `a whole number from ${min} to ${max}`,
    parse: (text) => (/^\d{1,16}$/.test(text) && Number(text) >= min && Number(text) <= max ? make(text) : undefined),
  };
}

const count = (fallback: number, min: number, max = 2 ** 31 - 1) => whole(Number, fallback, min, max);
const milliAtoms = (fallback: bigint, max: number) => whole<bigint>(BigInt, fallback, 0, max);

const text: Kind<string> = {
  default: "",
  expected: `at most ${MAX_TEXT_LENGTH} characters`,
  parse: (value) => (value.length <= MAX_TEXT_LENGTH ? value : undefined),
};

/** Any value but 0 is on, so that a later Waypost may count upwards. */
const flag: Kind<boolean> = {
  default: false,
  expected: "0 or 1",
  parse: (value) => (/^\d+$/.test(value) ? Number(value) > 0 : undefined),
};

const scheme: Kind<"free" | "dcrln"> = {
  default: "free",
  expected: "free or dcrln",
  parse: (value) => (value === "free" || value === "dcrln" ? value : undefined),
};

const required = { required: true } as const;
const essential = { required: true, essential: true } as const;
const price = { required: true, paidOnly: true, absent: 0n } as const;

// The bounds are those that Bison Relay's clients accept, but for a `pinglimit` under 30, which they refuse.
const table = {
  tagdepth: { ...count(32, 2, 32), ...essential, about: "requests in flight each way" },
  servertime: { ...count(0, 0, Number.MAX_SAFE_INTEGER), ...essential, about: "the relay's clock, in Unix seconds" },
  payscheme: { ...scheme, ...essential, about: "how clients pay: free, or dcrln for Decred Lightning" },
  pushpayrate: { ...milliAtoms(100n, 1000), ...price, about: "milli-atoms for each pushpayratebytes pushed" },
  pushpayratebytes: { ...count(1, 1), paidOnly: true, about: "the bytes that one pushpayrate buys" },
  pushpayrateminmatoms: {
    ...milliAtoms(1000n, 100_000),
    paidOnly: true,
    about: "the least a push costs, in milli-atoms",
  },
  subpayrate: { ...milliAtoms(1000n, 10_000), ...price, about: "milli-atoms for each subscription" },
  pushpaymentlifetime: { ...count(86_400, 900), ...essential, about: "seconds for which a payment is good for a push" },
  maxpushinvoices: { ...count(8, 1), ...required, about: "push invoices that a session may hold open" },
  expirationdays: { ...count(7, 1), ...required, about: "days for which a message is kept" },
  maxmsgsizeversion: { ...count(0, 0, 1), ...required, about: "0 for messages up to 1 MiB, 1 for up to 10 MiB" },
  serverlnnode: { ...text, about: "the relay's Lightning public key" },
  pinglimit: {
    ...count(300, 1),
    about: "seconds of silence that end a session; Bison Relay's clients need 30 or more",
  },
  clientversions: { ...text, about: "client versions to suggest, as name=1.2.3, comma-separated" },
  waypost: { ...flag, about: "the relay is a Waypost relay" },
  waypostbulk: { ...flag, about: "the relay takes more requests in flight, and large blobs without base64" },
  waypostnotice: { ...text, about: "the operator's notice, which clients show once" },
  waypostprivate: { ...flag, about: "the relay admits only holders of a token" },
} satisfies Record<string, Property<unknown>>;

export type PropertyName = keyof typeof table;
/** What a relay announces in its welcome, by wire name. */
export type ServerProperties = { [N in PropertyName]: (typeof table)[N]["default"] };

export const propertyTable: { readonly [N in PropertyName]: Property<ServerProperties[N]> } = table;
export const propertyNames = Object.keys(table) as PropertyName[];

export const defaultProperties = Object.freeze(
  Object.fromEntries(propertyNames.map((name) => [name, table[name].default])) as ServerProperties,
);

/** Throws `usage`, naming the values allowed. */
export function parseProperty<N extends PropertyName>(name: N, text: string): ServerProperties[N] {
  const { parse, expected } = propertyTable[name];
  const value = parse(text);
  if (value !== undefined) return value;
  throw new WaypostError("usage", `${name} must be ${expected}, not "${inertLine(text.slice(0, 40))}"`);
}

/** The caller sets `servertime`. Extensions that are off are left out. */
export function toWelcome(properties: ServerProperties): Payload<"welcome"> {
  const Properties = propertyNames
    .filter((name) => properties[name] || !name.startsWith("waypost"))
    .map((name) => ({
      Key: name,
      Value: properties[name] === true ? "1" : String(properties[name]),
      Required: propertyTable[name].required ?? false,
    }));
  return { Version: PROTOCOL_VERSION, ServerTime: properties.servertime, Properties };
}

/** Throws `protocol` for a relay that this client cannot use. */
export function fromWelcome({ Version, Properties }: Payload<"welcome">): ServerProperties {
  const unusable = (why: string) => protocolError(`this relay cannot be used: ${why}`);
  if (Version !== PROTOCOL_VERSION) throw unusable(`it speaks protocol ${Version}, and Waypost ${PROTOCOL_VERSION}`);
  const unknown = Properties.find(({ Key, Required }) => Required && !Object.hasOwn(table, Key));
  if (unknown) throw unusable(`it requires "${inertLine(unknown.Key.slice(0, 40))}"; look for a newer Waypost`);

  const sent = new Map(Properties.map(({ Key, Value }) => [Key, Value]));
  const settle = (name: PropertyName) => {
    const property: Property<unknown> = table[name];
    const value = sent.get(name);
    if (value === undefined && property.essential) throw unusable(`its welcome has no ${name}`);
    if (value === undefined) return property.absent ?? property.default;
    // A pinglimit of 0 or less stands for the default.
    const lenient = property.paidOnly ? sent.get("payscheme") === "free" : name === "pinglimit";
    try {
      return lenient ? (property.parse(value) ?? property.default) : parseProperty(name, value);
    } catch (error) {
      throw unusable(`its ${messageOf(error)}`);
    }
  };
  return Object.fromEntries(propertyNames.map((name) => [name, settle(name)])) as ServerProperties;
}

/** Requests in flight under `waypostbulk`: a burst then needs an eighth of the round trips and syncs. */
const BULK_TAGS = 256;

/** The tags that a client's requests may have. A paid push takes an invoice, of which there are few in any case. */
export const requestTags = ({ waypostbulk, payscheme, tagdepth }: ServerProperties): number =>
  waypostbulk && payscheme === "free" && tagdepth === table.tagdepth.default ? BULK_TAGS : tagdepth;

type Sized = Pick<ServerProperties, "maxmsgsizeversion">;

/** The largest frame, and the cap on an inflated routed message. */
export const maxFrameBytes = ({ maxmsgsizeversion }: Sized): number => (maxmsgsizeversion ? 18_874_370 : 1_887_437);

/** The most content, such as a file chunk, that a client should put in one routed message. */
export const maxPayloadBytes = ({ maxmsgsizeversion }: Sized): number => (maxmsgsizeversion ? 10 : 1) * 2 ** 20;

/** More than the longest command that carries a blob needs beside the blob's base64. */
const COMMAND_BYTES = 256;

/** The largest blob that fits a frame both on its way to the relay and on its way from it. */
export const maxBlobBytes = (properties: Sized): number =>
  Math.floor((maxFrameBytes(properties) - COMMAND_BYTES) / 4) * 3;

/** What a paid relay asks for a blob of this many bytes, in milli-atoms. */
export function pushCost(properties: ServerProperties, bytes: number): bigint {
  const cost = (BigInt(bytes) * properties.pushpayrate) / BigInt(properties.pushpayratebytes);
  return cost > properties.pushpayrateminmatoms ? cost : properties.pushpayrateminmatoms;
}
