import { BlockList, isIP } from "node:net";
import { WaypostError } from "../common/errors.js";
import { inertLine } from "../common/text.js";

/** Whether an IP address is in a set of ranges. */
export type Ranges = (address: string) => boolean;

const familyOf = (address: string) => (address.includes(":") ? "ipv6" : "ipv4");

/** Reads addresses and CIDR ranges, separated by commas or blanks. Throws `usage`. */
export function parseRanges(text: string): Ranges {
  const list = new BlockList();
  for (const range of text.split(/[\s,]+/).filter(Boolean)) {
    const [, address = "", prefix] = /^([^/%]*)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const bits = isIP(address) === 4 ? 32 : 128;
    if (!isIP(address) || Number(prefix ?? bits) > bits) {
      const shown = inertLine(range.slice(0, 60));
      throw new WaypostError("usage", `"${shown}" is not an IP address or a range such as 10.0.0.0/8 or fd00::/8`);
    }
    list.addSubnet(address, Number(prefix ?? bits), familyOf(address));
  }
  return (address) => list.check(address, familyOf(address));
}
