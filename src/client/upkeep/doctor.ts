import { statfsSync } from "node:fs";
import { MINUTE, SECOND } from "../../common/clock.js";
import { asWaypostError, messageOf } from "../../common/errors.js";
import { Deadline } from "../../common/signal.js";
import { formatSize } from "../../common/sizes.js";
import { counted } from "../../common/text.js";
import { inAtoms } from "../../lightning/wallet.js";
import type { Id } from "../../protocol/json/codec.js";
import { hostPort } from "../../protocol/session/address.js";
import { parseProxy } from "../../transport/socks.js";
import type { Client } from "../client.js";
import type { Core } from "../core.js";
import type { Wait } from "../waits.js";

export interface Finding {
  check: "profile" | "proxy" | "relay" | "clock" | "wallet" | "queue";
  status: "ok" | "skipped" | "warning" | "failed";
  /** What was found and, unless all is well, what to do. */
  text: string;
}
type Verdict = [status: Finding["status"], text: string];

/** How long the relay gets to answer. */
const PATIENCE = 15 * SECOND;
const LEAST_FREE_BYTES = 100 * 1024 * 1024;
const MOST_SKEW = 2 * MINUTE;
const MOST_NAMED = 5;

function profile({ core, upkeep }: Client): Verdict {
  const verdict = core.db.connection.pragma("quick_check(1)", { simple: true });
  if (verdict !== "ok") return ["failed", `${core.folder} is damaged (${verdict}); restore a backup into a new folder`];
  const { bavail, bsize } = statfsSync(core.folder);
  if (bavail * bsize < LEAST_FREE_BYTES)
    return ["warning", `its disk has only ${formatSize(bavail * bsize)} free; make room, or nothing can be received`];
  const overdue = upkeep.retention.overdue();
  if (!overdue) return ["ok", `${core.folder} is sound`];
  return ["warning", `retention spares ${counted(overdue, "unread event")}; run waypost recv, or set retentionunread`];
}

/** Undefined once connected. */
async function obstacleToRelay(core: Core, { signal }: Wait): Promise<string | undefined> {
  const { link } = core;
  const limit = new Deadline(core.clock, PATIENCE, signal);
  core.waits.retryNow();
  link.start();
  const outcome = () => (link.session ? {} : link.problem && { why: link.problem.message });
  try {
    return (await core.changes.until(outcome, limit)).why;
  } catch {
    return `${hostPort(link.address())} did not answer in time; check the address and the network`;
  } finally {
    limit.cancel();
  }
}

function proxyAndRelay({ link }: Core, obstacle: string | undefined): [proxy: Verdict, relay: Verdict] {
  const used = link.proxy();
  const relay: Verdict = obstacle ? ["failed", obstacle] : ["ok", `connected to ${hostPort(link.address())}`];
  if (!used) return [["skipped", "none is set, so the relay sees your IP address"], relay];
  const proxy = hostPort(parseProxy(used));
  if (!obstacle) return [["ok", `the relay is reached through ${proxy}`], relay];
  if (obstacle.startsWith("cannot reach the proxy") || obstacle.includes("did not let us in"))
    return [relay, ["skipped", "nothing connects until the proxy works"]];
  return [["skipped", `${proxy} is set, but the relay was not reached through it`], relay];
}

function clock({ link: { session, skew } }: Core): Verdict {
  if (!session) return ["skipped", "it is compared with the relay's"];
  if (Math.abs(skew) <= MOST_SKEW) return ["ok", "it agrees with the relay's"];
  const off = `${Math.round(Math.abs(skew) / MINUTE)} minutes ${skew > 0 ? "behind" : "ahead of"}`;
  return ["warning", `it is ${off} the relay's; turn on this machine's time synchronisation`];
}

async function wallet({ core, payments: { connection } }: Client): Promise<Verdict> {
  const { settings, missing } = connection;
  if (!settings) return core.link.paid ? ["failed", missing.message] : ["skipped", "none is connected, or needed"];
  const node = await connection.open();
  const [{ synced, activeChannels }, { sendable }] = await Promise.all([node.info(), node.balance()]);
  const unable = core.link.paid ? "failed" : "warning";
  if (!synced) return ["warning", `dcrlnd at ${settings.host} is catching up with the chain; wait for it`];
  if (!activeChannels)
    return [
      unable,
      "it has no active channel; wait for its peer to come online, or open one with dcrlncli openchannel",
    ];
  if (!sendable) return [unable, "its channels have nothing left to send; fund one"];
  return ["ok", `dcrlnd at ${settings.host} can send ${inAtoms(sendable)}`];
}

function queue(core: Core): Verdict {
  const { queued, unconfirmed } = core.outbox.counts();
  const trouble = (core.link.session && core.waits.obstacle?.message) || core.trouble;
  if (trouble) return ["warning", trouble];
  if (queued && !core.link.session) return ["warning", `${queued} queued; they go out once the relay is reached`];
  const counts = `${queued} queued, ${unconfirmed} at the relay and not confirmed yet`;
  const awaited = core.db.all<{ peer: Id }>("SELECT DISTINCT peer FROM outbox WHERE state = 'waiting'");
  if (!awaited.length) return ["ok", counts];
  const names = awaited.slice(0, MOST_NAMED).map(({ peer }) => core.contacts.nameOf(peer));
  if (awaited.length > MOST_NAMED) names.push(`${awaited.length - MOST_NAMED} more`);
  return ["ok", `${counts}; the key exchange with ${names.join(", ")} is not finished, see: waypost contact check WHO`];
}

/** Every check is made, whatever the others find. */
export async function examine(client: Client, wait: Wait): Promise<Finding[]> {
  const { core } = client;
  const finding = async (check: Finding["check"], look: () => Verdict | Promise<Verdict>): Promise<Finding> => {
    try {
      const [status, text] = await look();
      return { check, status, text };
    } catch (error) {
      return { check, status: "failed", text: messageOf(asWaypostError(error)) };
    }
  };
  const [proxy, relay] = proxyAndRelay(core, await obstacleToRelay(core, wait));
  return [
    await finding("profile", () => profile(client)),
    await finding("proxy", () => proxy),
    await finding("relay", () => relay),
    await finding("clock", () => clock(core)),
    await finding("wallet", () => wallet(client)),
    await finding("queue", () => queue(core)),
  ];
}
