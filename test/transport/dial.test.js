import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { createServer as createTlsServer } from "node:tls";
import { inspect, promisify } from "node:util";
import { parseAddress } from "#dist/src/protocol/session/address.js";
import { dial, parseProxy } from "#dist/src/transport/dial.js";
import { manualClock } from "../session/scripted.js";
import { eventually, tempDir } from "../support/basics.js";
import { socksProxy } from "../support/socks.js";
import { certificate, echoListener, gather, serve } from "./fixtures.js";

const reach = (text, options) => dial(parseAddress(text), options);

async function echoes(stream) {
  const read = gather(stream);
  stream.write(Buffer.from("hello"));
  await eventually(() => String(read.bytes()) === "hello");
  stream.destroy();
}

/** A port on which a listener of this test has just stopped. */
async function deadPort(t) {
  const listener = await echoListener(t);
  listener.close();
  return listener.port;
}

test("a name goes out as SNI and an IP address does not", async (t) => {
  const names = [];
  const server = createTlsServer(certificate, (socket) => names.push(socket.pipe(socket).servername));
  const port = await serve(
    t,
    server.on("secureConnection", (socket) => socket.on("error", () => {})),
  );
  for (const host of ["127.0.0.1", "localhost"]) await echoes(await reach(`${host}:${port}`));
  assert.deepEqual(names, [false, "localhost"]);
});

test("the WebSocket request holds neither token nor fingerprint", async (t) => {
  const requests = [];
  const server = createHttpServer(({ url, rawHeaders }, response) => {
    requests.push([url, ...rawHeaders].join());
    response.writeHead(404).end();
  });
  const address = `ws://SECRET@127.0.0.1:${await serve(t, server)}/${"ab".repeat(32)}`;
  await assert.rejects(reach(address), { code: "offline", message: /404/ });
  assert.match(requests[0], /^\/,/);
  assert.doesNotMatch(requests[0], /SECRET|abab|authorization/i);
});

test("a dead port, the wrong scheme, silence and an abort each get their own error", async (t) => {
  await assert.rejects(reach(`127.0.0.1:${await deadPort(t)}`), { code: "offline", message: /nothing listens/ });
  const web = await echoListener(t, { webSocket: true, certificate: undefined });
  await assert.rejects(reach(`127.0.0.1:${web.port}`), { code: "offline", message: /start the address with ws:/ });

  const silent = createServer((socket) => socket.resume());
  const port = await serve(t, silent);
  const [clock, aborter] = [manualClock(), new AbortController()];
  for (const [options, act, code] of [
    [{ clock }, () => clock.advance(30_000), "timeout"],
    [{ signal: aborter.signal, proxy: `socks5://127.0.0.1:${port}` }, () => aborter.abort(), "aborted"],
  ]) {
    const failed = assert.rejects(reach(`127.0.0.1:${port}`, options), { code });
    const [socket] = await once(silent, "connection");
    await Promise.all([new Promise((resolve) => socket.once("close", resolve)), act(), failed]);
  }
});

test("through a proxy names stay unresolved, with or without a password", async (t) => {
  const [tls, web] = [await echoListener(t), await echoListener(t, { webSocket: true })];
  const [open, guarded] = [await socksProxy(t), await socksProxy(t, "me:p@ss w%")];
  await echoes(await reach(`relay.onion:${tls.port}`, { proxy: `socks5://${open.at}` }));
  await echoes(await reach(`wss://relay.invalid:${web.port}`, { proxy: `socks5://me:p%40ss%20w%25@${guarded.at}` }));
  assert.deepEqual([open.asked, guarded.asked], [[`relay.onion:${tls.port}`], [`relay.invalid:${web.port}`]]);
});

test("when the proxy fails nothing connects directly, and no error holds its password", async (t) => {
  const relay = await echoListener(t);
  const [guarded, dead] = [await socksProxy(t, "me:SECRET"), await deadPort(t)];
  for (const [proxy, port, code, message] of [
    [`socks5://me:SECRET@127.0.0.1:${dead}`, relay.port, "offline", /cannot reach the proxy/],
    [`socks5://me:SECRET2@${guarded.at}`, relay.port, "refused", /user and password/],
    [`socks5://me:SECRET@${guarded.at}`, dead, "offline", /could not reach 127.0.0.1/],
    [`http://me:SECRET@${guarded.at}`, relay.port, "usage", /not a SOCKS5 address/],
    ["socks5://me:SECRET", relay.port, "usage", /bad host or port/],
  ]) {
    for (const scheme of ["waypost", "ws", "seeder"]) {
      await assert.rejects(reach(`${scheme}://127.0.0.1:${port}`, { proxy }), (error) => {
        assert.doesNotMatch(inspect(error, { depth: 9 }), /SECRET/);
        assert.match(error.message, message);
        return error.code === code;
      });
    }
  }
  assert.deepEqual(relay.peers, []);
});

test("an .onion address without a proxy is refused before any lookup", async (t) => {
  const lookup = t.mock.method((await import("node:dns")).default, "lookup", (_name, _options, done) =>
    done(new Error("no")),
  );
  await assert.rejects(reach("relay.ONION.:1"), { code: "usage", message: /--proxy/ });
  assert.equal(lookup.mock.callCount(), 0);
});

test("a proxy's address may be typed loosely", () => {
  assert.deepEqual(parseProxy(" SOCKS5h://[::1]/ "), { host: "::1", port: 1080 });
  assert.deepEqual(parseProxy("socks5://me:50%@/:x@tor:9050"), {
    host: "tor",
    port: 9050,
    user: "me",
    password: "50%@/:x",
  });
});

test("a seeder must have a trusted certificate, and its live relay is dialled by the same route", async (t) => {
  const relay = await echoListener(t);
  const group = (brserver, isMaster, online) => ({ brserver, isMaster, online });
  const others = [group("localhost:1", true, false), group("localhost:1", false, true)];
  const live = JSON.stringify({ serverGroups: [...others, group(`relay.onion:${relay.port}`, true, true)] });
  const answers = [live, JSON.stringify({ serverGroups: others }), "<html>", " ".repeat(300_000), undefined];
  const seeder = createHttpsServer(certificate, ({ url }, response) => {
    const answer = answers.shift();
    response.writeHead(answer && url === "/api/live" ? 200 : 302, { location: "/" }).end(answer);
  });
  const port = await serve(t, seeder);
  await assert.rejects(reach(`seeder://localhost:${port}`), { code: "offline", message: /seeder.*self-signed/ });

  // Only a new process can be given another certificate authority.
  const [authority, proxy] = [join(tempDir(), "ca.pem"), await socksProxy(t)];
  writeFileSync(authority, certificate.cert);
  const script = `
    import { dial } from "${import.meta.resolve("#dist/src/transport/dial.js")}";
    for (const host of ["other.invalid", ...Array(5).fill("localhost")]) {
      const dialled = dial({ scheme: "seeder", host, port: ${port} }, { proxy: "socks5://${proxy.at}" });
      console.log(await dialled.then((stream) => stream.destroy() ?? "connected", (error) => error.message));
    }`;
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: authority };
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script], { env });
  assert.match(
    stdout,
    /does not match.*\nconnected\n.*no live relay.*\n.*a list of relays.*\n.*more than.*\n.*status 302\n$/,
  );
  assert.deepEqual(proxy.asked.slice(1, 3), [`localhost:${port}`, `relay.onion:${relay.port}`]);
});
