import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { test } from "node:test";
import { pair, received, startDaemon, visitor } from "../api/callers.js";
import { tempDir } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClient } from "../support/clients.js";
import { testRelay } from "../support/relay.js";
import { socksProxy } from "../support/socks.js";
import { certificate, serve } from "../transport/fixtures.js";

/** Gives the `env` under which a command notes each host that it connects to, and looks up no name. */
function wiretap() {
  const [script, log] = ["tap.cjs", "log"].map((name) => join(tempDir(), name));
  writeFileSync(log, "");
  writeFileSync(
    script,
    `const note = (line) => require("fs").appendFileSync(${JSON.stringify(log)}, line + "\\n");
     const { prototype } = require("net").Socket, { connect } = prototype;
     prototype.connect = function (...args) {
       const [{ host, port }] = args.flat();
       if (port) note(host + ":" + port);
       return connect.apply(this, args);
     };
     require("dns").lookup = (name, _, done) => (note("lookup " + name), done(new Error("no lookups")));`,
  );
  const contacted = () => [...new Set(readFileSync(log, "utf8").split("\n").filter(Boolean))];
  return { env: { NODE_OPTIONS: `--require ${JSON.stringify(script)}` }, contacted };
}

test("with a proxy given at init, commands contact nothing else, even when it is down", async (t) => {
  const relay = await testRelay(t);
  const bob = await testClient(t, relay, "bob");
  const proxy = await socksProxy(t, "me:SECRET");
  const { env, contacted } = wiretap();
  const cli = cliUser();
  const onion = relay.address.replace("127.0.0.1", "relay.onion");

  const refused = await cli.run(["init", "alice", "--relay", onion], { env });
  assert.equal(refused.status, 2);
  assert.match(refused.stderr, /\.onion address needs Tor; add --proxy/);
  await cli.json(["init", "alice", "--relay", onion], {
    env: { ...env, WAYPOST_PROXY: `socks5://me:SECRET@${proxy.at}` },
  });
  await cli.json(["accept", "-", "--wait"], { env, input: (await bob.invite()).text });
  await cli.json(["send", "bob", "through"], { env });
  assert.deepEqual(await received(bob, 1), ["through"]);
  assert.deepEqual([...new Set(proxy.asked)], [relay.listen.replace("127.0.0.1", "relay.onion")]);

  proxy.stop();
  const down = await cli
    .run(["config", "set", "relay", relay.address], { env })
    .then(() => cli.run(["send", "bob", "stuck"], { env }));
  assert.equal(down.status, 3);
  assert.match(down.stderr, /cannot reach the proxy/);
  assert.doesNotMatch(down.stderr, /SECRET/);
  assert.deepEqual(contacted(), [proxy.at]);
});

test("a seeder is asked through the proxy too", async (t) => {
  const relay = await testRelay(t);
  const serverGroups = [{ brserver: relay.listen.replace("127.0.0.1", "live.invalid"), isMaster: true, online: true }];
  const port = await serve(
    t,
    createServer(certificate, (_, response) => response.end(JSON.stringify({ serverGroups }))),
  );
  const authority = join(tempDir(), "ca.pem");
  writeFileSync(authority, certificate.cert);
  const proxy = await socksProxy(t);
  const { env, contacted } = wiretap();
  const args = ["--proxy", `socks5://${proxy.at}`, "init", "alice", "--relay", `seeder://localhost:${port}`, "--trust"];
  const [me] = await cliUser().json(args, { env: { ...env, NODE_EXTRA_CA_CERTS: authority } });
  assert.equal(me.relay, `seeder://localhost:${port}/${relay.address.slice(-64)}`);
  assert.deepEqual([proxy.asked, contacted()], [[`localhost:${port}`, serverGroups[0].brserver], [proxy.at]]);
});

test("a command with --proxy goes only through an owner that uses that proxy", async (t) => {
  const { alice, bob, cli } = await pair(t);
  const proxy = `socks5://${(await socksProxy(t)).at}`;
  const direct = await cli.run(["--proxy", proxy, "send", "bob", "leak"]);
  assert.equal(direct.status, 1);
  assert.match(direct.stderr, /^waypost: .* connects directly, so nothing was done; .*--proxy\n$/);

  await alice.stop();
  await startDaemon(t, cli, ["--proxy", proxy]);
  const sendBy = async (used, text) => (await visitor(t, alice.profile, { proxy: used })).send({ to: "bob", text });
  await assert.rejects(sendBy("socks5://127.0.0.1:1", "leak"), { code: "forbidden", message: /through the proxy at/ });
  await assert.rejects(sendBy(proxy.replace("//", "//me:pw@"), "leak"), { message: /another user or password/ });
  await sendBy(`${proxy.replace("socks5", "socks5h")}/`, "same");
  await sendBy(undefined, "any");
  assert.deepEqual(await received(bob, 2), ["same", "any"]);
});
