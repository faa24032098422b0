// A profile's callers, as programs in other languages would write them.
import { once } from "node:events";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import WebSocket from "ws";
import { Handle } from "#dist/src/api/handle.js";
import { libraryFor } from "#dist/src/api/library.js";
import { socketPath } from "#dist/src/api/rpc/socket-path.js";
import { eventually } from "../support/basics.js";
import { cliUser } from "../support/cli.js";
import { testClients } from "../support/clients.js";
import { testRelay } from "../support/relay.js";

/** A relay, and two running clients who are contacts. */
export async function pair(t, settings) {
  const relay = await testRelay(t, settings);
  const [alice, bob] = await testClients(t, relay, ["alice", "bob"]);
  return { relay, alice, bob, cli: cliUser(alice.profile) };
}

/** One more user of a profile, in this process. `options` are a Handle's. */
export async function visitor(t, profile, options) {
  const handle = await Handle.open(profile, options);
  t.after(() => handle.close(true));
  return { ...libraryFor(handle), handle };
}

/** A running `waypost daemon`, with its `ready` line. */
export async function startDaemon(t, cli, args = [], options = {}) {
  const daemon = cli.start(["daemon", ...args], options);
  t.after(() => daemon.kill());
  return Object.assign(daemon, { ready: await daemon.line(({ event }) => event === "ready") });
}

export const request = (id, method, params) => ({ jsonrpc: "2.0", id, method, params });

/** `call` gives a whole response, `next` the oldest one not taken yet, and `write` sends anything. */
function caller(send, listen) {
  const answers = [];
  let lastId = 0;
  listen((text) => answers.push(JSON.parse(text)));
  const write = (value) => send(typeof value === "string" ? value : JSON.stringify(value));
  async function next(match = () => true) {
    await new Promise(setImmediate);
    const answer = await eventually(() => answers.find(match), "an answer");
    return answers.splice(answers.indexOf(answer), 1)[0];
  }
  function call(method, params) {
    const id = `call ${++lastId}`;
    write(request(id, method, params));
    return next((answer) => answer.id === id);
  }
  return { write, next, call, answers };
}

export async function rawSocket(t, profile) {
  const socket = connect(await socketPath(profile)).on("error", () => {});
  t.after(() => socket.destroy());
  await once(socket, "connect");
  return socket;
}

export async function socketCaller(t, profile) {
  const socket = await rawSocket(t, profile);
  const listen = (take) =>
    createInterface(socket)
      .on("line", take)
      .on("error", () => {});
  return { socket, ...caller((text) => socket.write(`${text}\n`), listen) };
}

/** Rejects with "Unexpected server response: STATUS" if it is turned away. */
export async function webCaller(t, url, token, options) {
  const ws = new WebSocket(url, { headers: token && { authorization: `Bearer ${token}` }, ...options });
  await once(ws, "open");
  t.after(() => ws.terminate());
  const listen = (take) => ws.on("message", take);
  return { ws, ...caller((text) => ws.send(text), listen) };
}

/** The texts of the next `count` private messages, after checking that no more are on their way. */
export async function received(user, count) {
  await eventually(() => user.all("pm").length >= count, `${count} messages`);
  await user.settle();
  return user.all("pm").map(({ text }) => text);
}

export const numbered = (count, word = "message") => Array.from({ length: count }, (_, i) => `${word} ${i}`);
