// A seeder is a web server that names the live relay of a Bison Relay network.
import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { WaypostError } from "../common/errors.js";
import { bool, decode, list, string, struct } from "../protocol/json/codec.js";
import { hostPort, parseAddress, type RelayAddress } from "../protocol/session/address.js";

const MAX_ANSWER_BYTES = 256 * 1024;

const answer = struct({ serverGroups: list(struct({ brserver: string, isMaster: bool, online: bool })) });

/** `socket` is a verified TLS connection to the seeder. Redirects are not followed. */
export async function askSeeder(socket: Socket, seeder: RelayAddress): Promise<RelayAddress> {
  const failed = (what: string) => new WaypostError("offline", `the seeder at ${hostPort(seeder)} ${what}`);
  const { get } = await import("node:http");
  const host = hostPort(seeder).replace(/:443$/, "");
  const request = get({ path: "/api/live", headers: { host }, createConnection: () => socket });
  const [response] = (await once(request, "response")) as [IncomingMessage];
  request.on("error", (error) => response.destroy(error));
  if (response.statusCode !== 200) throw failed(`answered with status ${response.statusCode}`);

  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > MAX_ANSWER_BYTES) throw failed(`answered with more than ${MAX_ANSWER_BYTES} bytes`);
    chunks.push(chunk);
  }

  let relay: RelayAddress | undefined;
  try {
    const live = decode(answer, Buffer.concat(chunks)).serverGroups.find((group) => group.isMaster && group.online);
    relay = live && parseAddress(`waypost://${live.brserver}`);
  } catch {
    throw failed("did not answer with a list of relays; if it is a relay itself, leave out seeder://");
  }
  if (!relay) throw failed("knows no live relay; try again later");
  return relay;
}
