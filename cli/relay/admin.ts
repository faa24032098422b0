// Commands that look after a relay through its store, so they work on every node at once, running or not.
import type { Command } from "commander";
import { SECOND } from "../../src/common/clock.js";
import { WaypostError } from "../../src/common/errors.js";
import { inertLine } from "../../src/common/text.js";
import { randomBytes } from "../../src/crypto/primitives.js";
import { formatAddress, parseAddress } from "../../src/protocol/session/address.js";
import { COUNTERS, LIMITS } from "../../src/relay/core/context.js";
import { loadKeys } from "../../src/relay/keys.js";
import { reachable } from "../../src/relay/listeners.js";
import { entriesOf, setEntry } from "../../src/relay/registry.js";
import { makeRoot } from "../../src/relay/server.js";
import type { Settings } from "../../src/relay/settings.js";
import type { RelayStore } from "../../src/relay/store/interface.js";
import { placeOf } from "../../src/relay/store/open.js";
import { createToken } from "../../src/relay/tokens.js";
import { type Bind, duration } from "../../src/relay/values.js";
import { parseRanges } from "../../src/transport/ranges.js";
import { notice } from "../output.js";
import { settingsOf, show, withStore } from "./options.js";

const MAX_NOTE_LENGTH = 200;

const iso = (time: number) => new Date(time).toISOString().replace(/\.\d+Z$/, "Z");

function endOf(time: string): number {
  const seconds = duration.parse(time, "");
  if (seconds) return Date.now() + seconds * SECOND;
  throw new WaypostError("usage", `--for must be ${duration.expected}, not "${inertLine(time.slice(0, 40))}"`);
}

function note(text = ""): string {
  if (text.length <= MAX_NOTE_LENGTH) return inertLine(text);
  throw new WaypostError("usage", `a label or a reason may have at most ${MAX_NOTE_LENGTH} characters; shorten it`);
}

export function stats(command: Command): Promise<void> {
  return withStore(placeOf(settingsOf(command)), "existing", async (store) => {
    const [{ blobs, bytes }, state] = await Promise.all([store.totals(), store.state()]);
    const now = Date.now();
    const nodes = entriesOf(state, "node", now);
    const bans = entriesOf(state, "ban", now).length;
    const tokens = entriesOf(state, "token", now).filter(({ revoked }) => !revoked).length;
    const row = (figure: number | undefined, what: string) => `${String(figure ?? 0).padStart(14)}  ${what}`;
    const lines = ["The store", row(blobs, "blobs"), row(bytes, "bytes"), row(bans, "bans"), row(tokens, "tokens")];
    if (!nodes.length) lines.push("No node is running.");
    for (const { name, started, figures } of nodes) {
      lines.push(`${name}, since ${iso(started)}`, row(figures.connections, "connections"));
      lines.push(row(figures.subscriptions, "subscriptions"), row(figures.buffered_bytes, "bytes buffered"));
      for (const [key, what] of Object.entries(COUNTERS)) if (figures[key]) lines.push(row(figures[key], what));
      for (const limit of LIMITS) if (figures[limit]) lines.push(row(figures[limit], `times limited by ${limit}`));
    }
    const running = nodes.map(({ name, started, figures }) => ({ name, started: iso(started), ...figures }));
    await show(command, { blobs, bytes, bans, tokens, nodes: running }, lines.join("\n"));
  });
}

export async function ban(command: Command, text: string | undefined): Promise<void> {
  const options = command.opts();
  const range = text?.trim().toLowerCase();
  if (range === undefined ? options.lift || options.for || options.reason : !/^[^\s,]+$/.test(range))
    throw new WaypostError("usage", "name one address or range, as in `relay ban 203.0.113.0/24`");
  parseRanges(range ?? "");
  const entry = { until: options.for === undefined ? null : endOf(options.for), reason: note(options.reason) };
  const showBans = (bans: (typeof entry & { name: string })[]) => {
    const rows = bans.map(({ name, until, reason }) => ({ range: name, until: until && iso(until), reason }));
    const lines = rows.map(
      ({ range, until, reason }) => `${range} is banned until ${until ?? "it is lifted"}${reason && `: ${reason}`}`,
    );
    return show(command, rows, lines.join("\n") || "There are no bans.");
  };

  await withStore(placeOf(settingsOf(command)), "existing", async (store) => {
    const bans = entriesOf(await store.state(), "ban", Date.now());
    if (!range) await showBans(bans);
    else if (options.lift) {
      if (!bans.some(({ name }) => name === range))
        throw new WaypostError("not-found", `there is no ban of ${range}; \`relay ban\` lists them`);
      await setEntry(store, "ban", range, null);
      await show(command, { range, lifted: true }, `The ban of ${range} is lifted.`);
    } else {
      await setEntry(store, "ban", range, entry);
      await showBans([{ name: range, ...entry }]);
    }
  });
}

async function issue(command: Command, settings: Settings, store: RelayStore, until: number, label: string) {
  makeRoot(settings.root);
  const { identity } = await loadKeys(settings.root, store);
  const { id, expires, text } = createToken(identity, until, randomBytes);
  await setEntry(store, "token", id, { until: expires, label, revoked: false });

  // A running node knows best where it is, unless the settings announce a place.
  const [node] = entriesOf(await store.state(), "node", Date.now());
  if (!node)
    notice(`no relay is running with the folder ${settings.root}; if you meant another, give its --root or --config`);
  const place = settings.announce[0] ?? (node ? parseAddress(node.address) : reachable(settings.listen[0] as Bind));
  const fingerprint = identity.publicIdentity.identity;
  const address = formatAddress({ scheme: "waypost", host: place.host, port: place.port, token: text, fingerprint });
  const lines = [`Token ${id} is good until ${iso(expires)}. Whoever has this address can use the relay:`, address];
  await show(command, { id, token: text, address, expires: iso(expires), label }, lines.join("\n\n  "));
}

export async function token(command: Command): Promise<void> {
  const options = command.opts();
  const settings = settingsOf(command);
  const [until, label] = [endOf(options.for ?? "1y"), note(options.label)];
  const revoking: string | undefined = options.revoke?.trim();
  const making = !options.list && revoking === undefined;
  await withStore(placeOf(settings), making ? "or new" : "existing", async (store) => {
    if (making) return issue(command, settings, store, until, label);
    const tokens = entriesOf(await store.state(), "token", Date.now());
    const showTokens = (some: typeof tokens) => {
      const rows = some.map(({ name: id, until, label, revoked }) => ({ id, expires: iso(until), label, revoked }));
      const lines = rows.map((row) => `${row.id}  ${row.revoked ? "revoked" : `until ${row.expires}`}  ${row.label}`);
      return show(command, rows, lines.join("\n") || "There are no tokens.");
    };
    if (revoking === undefined) return showTokens(tokens);
    // A token begins with its ID, and an address holds the token.
    const inToken = Buffer.from(revoking.replace(/^\w+:\/\//, ""), "base64url").toString("hex", 0, 8);
    const found = tokens.find(({ name }) => name === revoking.toLowerCase() || name === inToken);
    if (!found) throw new WaypostError("not-found", "there is no such token; `relay token --list` shows their IDs");
    await setEntry(store, "token", found.name, { until: found.until, label: found.label, revoked: true });
    await showTokens([{ ...found, revoked: true }]);
  });
}
