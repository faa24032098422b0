// The calls and fields of dcrlnd's gRPC interface that we use. Only numbers and types reach the wire, so the names
// are ours, and a request is described where it is used.

type Scalar = "string" | "bytes" | "bool" | "int32" | "uint32" | "int64" | "uint64";
type Field = readonly [number: number, type: Scalar | Message, rule?: "repeated"];
type Message = { readonly [name: string]: Field };

export const INVOICE_STATE = { open: 0, settled: 1, cancelled: 2 } as const;
export const PAYMENT_STATUS = { inFlight: 1, succeeded: 2, failed: 3 } as const;
export const FAILURE = { timeout: 1, noRoute: 2, error: 3, incorrectDetails: 4, insufficientBalance: 5 } as const;

const invoice = {
  hash: [4, "bytes"],
  createdAt: [7, "int64"],
  settledAt: [8, "int64"],
  request: [9, "string"],
  lifetime: [11, "int64"],
  paid: [20, "int64"],
  state: [21, "int32"],
} as const;

const payment = {
  amount: [8, "int64"],
  status: [10, "int32"],
  fee: [12, "int64"],
  failure: [16, "int32"],
} as const;

/** Times are in seconds. Amounts are milli-atoms unless named atoms. */
export const calls = {
  getInfo: {
    path: "/lnrpc.Lightning/GetInfo",
    request: {},
    reply: {
      key: [1, "string"],
      activeChannels: [4, "uint32"],
      height: [6, "uint32"],
      synced: [9, "bool"],
      version: [14, "string"],
      inactiveChannels: [15, "uint32"],
      chains: [16, { network: [2, "string"] }, "repeated"],
    },
  },
  channelBalance: {
    path: "/lnrpc.Lightning/ChannelBalance",
    request: {},
    reply: {
      local: [3, { amount: [2, "uint64"] }],
      receivableAtoms: [900, "int64"],
      sendableAtoms: [901, "int64"],
    },
  },
  walletBalance: {
    path: "/lnrpc.Lightning/WalletBalance",
    request: {},
    reply: {
      // A protobuf map is a list of keys and values.
      accounts: [
        4,
        { name: [1, "string"], balance: [2, { confirmedAtoms: [1, "int64"], unconfirmedAtoms: [2, "int64"] }] },
        "repeated",
      ],
    },
  },
  addInvoice: {
    path: "/lnrpc.Lightning/AddInvoice",
    request: { lifetime: [11, "int64"], amount: [23, "int64"], ignoreInbound: [1001, "bool"] },
    reply: { hash: [1, "bytes"], request: [2, "string"] },
  },
  lookupInvoice: { path: "/lnrpc.Lightning/LookupInvoice", request: { hash: [2, "bytes"] }, reply: invoice },
  cancelInvoice: { path: "/invoicesrpc.Invoices/CancelInvoice", request: { hash: [1, "bytes"] }, reply: {} },
  watchInvoice: {
    path: "/invoicesrpc.Invoices/SubscribeSingleInvoice",
    stream: true,
    request: { hash: [2, "bytes"] },
    reply: invoice,
  },
  decodeInvoice: {
    path: "/lnrpc.Lightning/DecodePayReq",
    request: { request: [1, "string"] },
    reply: {
      payee: [1, "string"],
      hash: [2, "string"],
      createdAt: [4, "int64"],
      lifetime: [5, "int64"],
      amount: [12, "int64"],
    },
  },
  sendPayment: {
    path: "/routerrpc.Router/SendPaymentV2",
    stream: true,
    request: {
      request: [5, "string"],
      timeout: [6, "int32"],
      amount: [12, "int64"],
      maxFee: [13, "int64"],
      finalOnly: [18, "bool"],
    },
    reply: payment,
  },
  trackPayment: {
    path: "/routerrpc.Router/TrackPaymentV2",
    stream: true,
    request: { hash: [1, "bytes"], finalOnly: [2, "bool"] },
    reply: payment,
  },
  addAccount: { path: "/walletrpc.WalletKit/DeriveNextAccount", request: { name: [1, "string"] }, reply: {} },
  nextAddress: {
    path: "/walletrpc.WalletKit/NextAddr",
    request: { account: [1, "string"] },
    reply: { address: [1, "string"] },
  },
  exportKey: {
    path: "/walletrpc.WalletKit/ExportPrivateKey",
    request: { address: [1, "string"] },
    reply: { key: [1, "string"] },
  },
  sendCoins: {
    path: "/lnrpc.Lightning/SendCoins",
    request: { address: [1, "string"], atoms: [2, "int64"] },
    reply: { txid: [1, "string"] },
  },
  listUnspent: {
    path: "/walletrpc.WalletKit/ListUnspent",
    request: { maxConfirmations: [2, "int32"], account: [3, "string"] },
    reply: {
      outputs: [1, { address: [2, "string"], point: [5, { txid: [2, "string"], index: [3, "uint32"] }] }, "repeated"],
    },
  },
  spendOutputs: {
    path: "/walletrpc.WalletKit/SpendUTXOs",
    request: {
      outputs: [
        1,
        {
          txid: [1, "bytes"],
          index: [2, "uint32"],
          tree: [3, "uint32"],
          key: [4, "string"],
          heightHint: [5, "uint32"],
          address: [6, "string"],
        },
        "repeated",
      ],
    },
    reply: { txid: [1, "bytes"], transaction: [2, "bytes"] },
  },
} as const satisfies Record<string, { path: string; stream?: true; request: Message; reply: Message }>;

/** 64-bit numbers travel as decimal text. */
interface Scalars {
  string: string;
  bytes: Uint8Array;
  bool: boolean;
  int32: number;
  uint32: number;
  int64: string;
  uint64: string;
}
type One<T> = T extends Scalar ? Scalars[T] : Value<T>;
type Value<M> = {
  [K in keyof M]: M[K] extends readonly [number, infer T, "repeated"]
    ? One<T>[]
    : M[K] extends readonly [number, infer T]
      ? One<T> | (T extends Scalar ? never : null)
      : never;
};

export type CallName = keyof typeof calls;
export type Request<N extends CallName> = Value<(typeof calls)[N]["request"]>;
export type Reply<N extends CallName> = Value<(typeof calls)[N]["reply"]>;

/** A message in the JSON form that protobuf.js reads. */
function describe(message: Message): object {
  const fields: Record<string, object> = {};
  const nested: Record<string, object> = {};
  for (const [name, [id, type, rule]] of Object.entries(message)) {
    if (typeof type !== "string") nested[`T${id}`] = describe(type);
    fields[name] = { id, rule, type: typeof type === "string" ? type : `T${id}` };
  }
  return { fields, nested };
}

async function defineService(): Promise<Service> {
  const { fromJSON } = await import("@grpc/proto-loader");
  const methods: Record<string, object> = {};
  const nested: Record<string, object> = { Node: { methods } };
  for (const [name, call] of Object.entries(calls)) {
    nested[`${name}Request`] = describe(call.request);
    nested[`${name}Reply`] = describe(call.reply);
    methods[name] = { requestType: `${name}Request`, responseType: `${name}Reply`, responseStream: "stream" in call };
  }
  const service = fromJSON({ nested }, { longs: String, defaults: true }).Node as Service;
  for (const name of Object.keys(calls) as CallName[]) service[name].path = calls[name].path;
  return service;
}

type Service = Record<CallName, import("@grpc/proto-loader").MethodDefinition<object, object>>;

let defined: Promise<Service> | undefined;

/** The table as a gRPC service definition, good for a client or a server. Its codecs are compiled once. */
export function loadService(): Promise<Service> {
  defined ??= defineService();
  return defined;
}
