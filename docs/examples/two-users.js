import { init, WaypostError } from "waypost";
import { startRelay } from "waypost/relay";

const relay = await startRelay({ root: "relay", settings: { listen: "127.0.0.1:0" } });
const alice = await init({ profile: "alice", nick: "alice", relay: relay.address });
const bob = await init({ profile: "bob", nick: "bob", relay: relay.address });

const { text: invite } = await alice.invite();
await bob.accept({ text: invite, wait: true });

const messages = alice.events({ types: ["pm"], signal: AbortSignal.timeout(60_000) });
const { state } = await bob.send({ to: "alice", text: "Hello" });
for await (const { nick, text } of messages) {
  console.log(`${nick} says ${text} (${state})`);
  break;
}

try {
  await bob.send({ to: "carol", text: "Hello" });
} catch (error) {
  if (!(error instanceof WaypostError)) throw error;
  console.log(error.code);
}

await Promise.all([alice.close(), bob.close()]);
await relay.close();
