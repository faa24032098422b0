// What the owner of a profile checks before it runs a call on someone's terms.
import type { Client } from "../../client/client.js";
import type { Right } from "../../client/upkeep/tokens.js";
import { WaypostError } from "../../common/errors.js";
import { hostPort } from "../../protocol/session/address.js";
import { parseProxy } from "../../transport/socks.js";
import { type OperationName, operations } from "../table.js";

/** Tor keeps apart the circuits of different users and passwords, so those must match too. */
export function checkProxy({ core }: Client, wanted: string): void {
  const used = core.link.proxy();
  if (used === wanted) return;
  const [theirs, ours] = [parseProxy(wanted), used === undefined ? undefined : parseProxy(used)];
  if (JSON.stringify(theirs) === JSON.stringify(ours)) return;
  const how = !ours
    ? "directly"
    : hostPort(ours) === hostPort(theirs)
      ? "to that proxy with another user or password"
      : `through the proxy at ${hostPort(ours)}`;
  throw new WaypostError(
    "forbidden",
    `process ${process.pid} has this profile open and connects ${how}, so nothing was done; stop it, or start it with the same --proxy`,
  );
}

/** Operations that only read, unless this parameter makes them ask a contact. */
const ASKS_WITH: Partial<Record<OperationName, string>> = { "contact.show": "refresh", "post.list": "who" };
/** These give nothing back that was said before. Any other sending operation may, and so also needs `read`. */
const ONLY_SENDS: readonly OperationName[] = ["send", "group.send", "post.new", "post.comment"];

function rightsFor(name: OperationName, values: Record<string, unknown>): Right[] {
  const { access, network, params } = operations[name];
  if (access === "manage" || Object.keys(values).some((key) => params[key]?.kind === "path")) return ["manage"];
  if (ONLY_SENDS.includes(name)) return ["send"];
  const param = ASKS_WITH[name];
  const speaks = param ? values[param] : access === "send" || network === "send" || network === "ask";
  return speaks === undefined || speaks === false ? ["read"] : ["read", "send"];
}

/** Throws `forbidden` unless the token allows this call, and returns the parameters to run it with. */
export function admit(
  client: Client,
  token: string,
  name: OperationName,
  values: Record<string, unknown>,
): Record<string, unknown> {
  const { tokens } = client.upkeep;
  const holder = tokens.holderOf(token);
  const needed = rightsFor(name, values);
  if (!needed.every((right) => holder.allow.includes(right))) {
    throw new WaypostError(
      "forbidden",
      `this call of ${name} needs a token that allows more; make one with: waypost token new NAME --allow ${needed.join()}`,
    );
  }
  if (name !== "event.next" && name !== "event.ack") return values;
  return typeof values.cursor === "string" ? { ...values, cursor: tokens.cursorOf(holder, values.cursor) } : values;
}
