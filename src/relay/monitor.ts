// The operator's listener: /metrics for Prometheus, /healthz and /readyz for whatever supervises the relay.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import { messageOf, WaypostError } from "../common/errors.js";
import { hostPort } from "../protocol/session/address.js";
import { COUNTERS, LIMITS } from "./core/context.js";
import type { RelayCore } from "./core/relay.js";
import type { Bind } from "./values.js";

const GAUGES: Record<keyof RelayCore["gauges"], string> = {
  connections: "connections open, with those still in their handshake",
  open_sessions: "connections past TLS",
  subscriptions: "RVs subscribed to",
  buffered_bytes: "bytes held in memory for connections",
  stored_blobs: "blobs in the store",
  stored_bytes: "bytes of the blobs in the store",
};

function registryFor(core: RelayCore): Registry {
  const { counts, settings } = core.context;
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });
  for (const [name, help] of Object.entries(GAUGES)) {
    const gauge: Gauge = new Gauge({
      name: `waypost_${name}`,
      help,
      registers,
      collect: () => gauge.set(core.gauges[name as keyof typeof GAUGES]),
    });
  }
  for (const [name, help] of Object.entries(COUNTERS)) {
    const counter: Counter = new Counter({
      name: `waypost_${name}_total`,
      help,
      registers,
      collect() {
        counter.reset();
        counter.inc(counts[name as keyof typeof COUNTERS]);
      },
    });
  }
  const labelNames = ["limit"];
  const limits = new Gauge({ name: "waypost_limit", help: "the value of each limit", labelNames, registers });
  for (const limit of LIMITS) limits.set({ limit }, settings[limit]);
  const limited: Counter = new Counter({
    name: "waypost_limited_total",
    help: "times that a limit slowed or refused a client",
    labelNames,
    registers,
    collect() {
      limited.reset();
      for (const limit of LIMITS) limited.inc({ limit }, counts[limit]);
    },
  });
  return registry;
}

/** `trouble` says why the relay should get no new clients, or nothing. */
export async function startMonitor({ host, port }: Bind, core: RelayCore, trouble: () => string | undefined) {
  const registry = registryFor(core);
  const server = createServer(async (request, response) => {
    const answer = (status: number, body: string, type = "text/plain") =>
      response.writeHead(status, { "content-type": type }).end(body);
    const path = request.url?.split("?")[0];
    if (path === "/metrics") answer(200, await registry.metrics(), registry.contentType);
    else if (path === "/healthz") answer(200, "ok\n");
    else if (path === "/readyz") answer(trouble() ? 503 : 200, `${trouble() ?? "ok"}\n`);
    else answer(404, "there is only /metrics, /healthz and /readyz\n");
  });
  try {
    await once(server.listen({ host, port }), "listening");
  } catch (error) {
    throw new WaypostError("usage", `cannot serve metrics (${messageOf(error)}); set metrics to another address`);
  }
  return {
    address: hostPort({ host, port: (server.address() as AddressInfo).port }),
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
