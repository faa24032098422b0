// `--embed[key=value,…]--` in messages, posts and pages. Every command loads this file, so it stays light.
import { formatSize } from "../common/sizes.js";
import { percentDecoded } from "../common/text.js";

export interface Embed {
  /** A MIME type. */
  type?: string;
  name?: string;
  alt?: string;
  /** The content, in base64. */
  data?: string;
  /** Instead of content: the ID of a shared file, its size in bytes and its cost in atoms. */
  download?: string;
  size?: string;
  cost?: string;
  /** Means something only in a file of our own. Never sent, and never followed in what a peer sent. */
  localfilename?: string;
}

const OPEN = "--embed[";
const CLOSE = "]--";
const KEYS = ["name", "alt", "type", "download", "size", "cost", "data", "localfilename"] as const;
const MAX_LABEL_LENGTH = 60;

function parse(inside: string): Embed {
  const embed: Embed = {};
  let filename: string | undefined;
  for (const item of inside.split(",")) {
    const equals = item.indexOf("=");
    if (equals < 0) continue;
    const [key, value] = [item.slice(0, equals), item.slice(equals + 1)];
    if (key === "filename") filename = value;
    else if (key === "name" || key === "alt") embed[key] = percentDecoded(value);
    else if ((KEYS as readonly string[]).includes(key)) embed[key as keyof Embed] = value;
  }
  return filename && !embed.name ? { ...embed, name: filename } : embed;
}

/** Each embed with its place. No stretch of the text is searched twice, whatever is left unclosed in it. */
function* scan(text: string): Generator<{ start: number; end: number; embed: Embed }> {
  let close = -1;
  let lineEnd = -1;
  for (let start = text.indexOf(OPEN); start >= 0; ) {
    if (close < start) close = text.indexOf(CLOSE, start);
    if (close < 0) return;
    if (lineEnd < start) lineEnd = text.indexOf("\n", start);
    if (lineEnd < 0) lineEnd = text.length;
    const end = close < lineEnd ? close + CLOSE.length : lineEnd;
    if (close < lineEnd) yield { start, end, embed: parse(text.slice(start + OPEN.length, close)) };
    start = text.indexOf(OPEN, end);
  }
}

export const embedsIn = (text: string): Embed[] => Array.from(scan(text), ({ embed }) => embed);

/** `replace` also gets the embed's number, from 1. Where it gives undefined, the embed stays as it is written. */
export function replaceEmbeds(text: string, replace: (embed: Embed, number: number) => string | undefined): string {
  let result = "";
  let done = 0;
  let number = 0;
  for (const { start, end, embed } of scan(text)) {
    result += text.slice(done, start) + (replace(embed, ++number) ?? text.slice(start, end));
    done = end;
  }
  return result + text.slice(done);
}

/** Leaves out `localfilename`. The format has no quoting, so what would end a value is percent-encoded. */
export function formatEmbed(embed: Embed): string {
  const items = KEYS.flatMap((key) => {
    const value = embed[key];
    if (!value || key === "localfilename") return [];
    const escaped = key === "data" ? value : value.replace(/[%,\]\r\n]/g, encodeURIComponent);
    // The reference looks for a shared file's name under this key.
    return `${key === "name" && embed.download ? "filename" : key}=${escaped}`;
  });
  return OPEN + items.join(",") + CLOSE;
}

/** Percent-decoding can yield any character, also after the text around it was made safe for a terminal. */
function brief(text = ""): string {
  const letters = [
    ...text
      .slice(0, 4 * MAX_LABEL_LENGTH)
      .replace(/[\p{C}\p{Z}[\]]+/gu, " ")
      .trim(),
  ];
  return letters.slice(0, MAX_LABEL_LENGTH).join("") + (letters.length > MAX_LABEL_LENGTH ? "…" : "");
}

const decimal = (text = "") => (/^\d{1,15}$/.test(text) ? Number(text) : 0);

function label({ type = "", name, alt, data, download = "", size, cost }: Embed, number: number): string {
  const shared = !data && /^[0-9a-f]{64}$/i.test(download);
  const kind = shared ? "shared file" : (/^(image|audio|video)\//.exec(type)?.[1] ?? "file");
  const bytes = data
    ? Math.floor((data.length * 3) / 4) - (/=*$/.exec(data.slice(-2))?.[0].length ?? 0)
    : decimal(size);
  const details = [
    brief(name),
    alt !== name && brief(alt) && `"${brief(alt)}"`,
    bytes > 0 ? formatSize(bytes) : !shared && "empty",
    shared && decimal(cost) > 0 && `${decimal(cost)} atoms`,
    shared && download,
  ];
  return `[${kind}${number > 1 ? ` ${number}` : ""}: ${details.filter(Boolean).join(", ")}]`;
}

/** Shows each embed as a label such as `[image: cat.png, 12 KiB]`, which is safe for a terminal. Takes linear time. */
export const withEmbedLabels = (text: string): string => replaceEmbeds(text, label);
