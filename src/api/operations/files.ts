import type { Client } from "../../client/client.js";
import type { Fetched } from "../../client/files/files.js";
import type { TransferView } from "../../client/files/records.js";
import type { Listed } from "../../client/files/shares.js";
import type { Spool } from "../../client/files/transit.js";
import { WaypostError } from "../../common/errors.js";
import { formatSize } from "../../common/sizes.js";
import { arg, args, type Descriptions, flag, hidden, operation, option, optionalArg, options } from "../operation.js";

/** A transfer takes as long as it takes, and says so when it stops moving. */
const UNLIMITED = Number.POSITIVE_INFINITY;

const who = (about: string) => arg("contact", `${about}: a nick, an alias or an ID prefix`);
const maxCost = option("atoms", "agree to pay up to this many atoms for it");
const transfer = arg("word", "its number, name or file ID; any part of a folder stands for the whole");

const parcel = {
  to: who("the receiver"),
  paths: args("path", "files and folders; - is standard input"),
  name: option("word", "what to call the one file, folder or standard input"),
  spool: hidden(option("json", "where the command line has put standard input")),
};

const contactsOf = ({ core }: Client, names: string[] = []) => names.map((name) => core.contacts.find(name));

const label = ({ name, folder, size }: { name: string; folder?: string; size: number }) =>
  `${folder ? `${folder}/` : ""}${name} (${formatSize(size)})`;

/** A pattern with * or ? must match the whole name; any other text need only be in the name or description. */
function matching(files: Listed[], filter = ""): Listed[] {
  const fold = (text: string) => text.normalize("NFC").toLowerCase();
  const wanted = fold(filter);
  if (!/[*?]/.test(wanted))
    return files.filter(({ name, description }) => fold(`${name}\n${description ?? ""}`).includes(wanted));
  const source = wanted
    .replace(/[\\^$.+()[\]{}|/]/g, "\\$&")
    .replaceAll("?", ".")
    .replace(/\*+/g, ".*");
  const pattern = new RegExp(`^${source}$`, "su");
  return files.filter(({ name }) => pattern.test(fold(name)));
}

function audienceOf({ everyone, with: chosen }: Listed): string {
  if (everyone) return "everyone";
  return chosen ? chosen.map(({ nick }) => nick).join(", ") || "nobody" : "you";
}

const costOf = ({ cost }: Listed) => (cost === "0" ? "free" : `${cost} atoms`);

const showListed = (file: Listed) =>
  [
    `${file.file.slice(0, 12)}  ${label(file)}, ${costOf(file)}, shared with ${audienceOf(file)}`,
    file.description,
    file.problem && `! ${file.problem}`,
    file.asOf && `(as of ${file.asOf})`,
  ]
    .filter(Boolean)
    .join("  ");

function showTransfer(row: TransferView | Fetched): string {
  const { transfer, direction, nick, state, bytes, size, path, reason } = row;
  const share = bytes < size ? ` ${Math.floor((100 * bytes) / size)}%` : "";
  const detail = reason ?? (direction === "in" && path);
  // Until its holder answers, a download has no size.
  const what = size || state === "done" ? label(row) : row.name;
  return `${transfer}  ${what} ${direction === "in" ? "from" : "to"} ${nick}: ${state}${share}${detail ? `: ${detail}` : ""}`;
}

const showFetched = (row: Fetched) => (row.state === "done" && row.path ? `Saved ${row.path}` : showTransfer(row));

export const files = {
  "file.send": operation({
    summary: "send files or folders; returns once the relay holds every chunk",
    examples: [
      "file send bob report.pdf photos",
      "file send bob - --name backup.tar < backup.tar",
      "file send bob film.mkv --estimate",
    ],
    params: parcel,
    access: "manage",
    network: "ask",
    timeout: UNLIMITED,
    run: ({ core, files }, { to, spool, ...rest }, wait) =>
      files.pushes.send(core.contacts.find(to), { ...rest, spool: spool as Spool | undefined }, wait),
    show: (row) =>
      `${row.state === "queued" ? "queued" : "sent"} ${label(row)}${row.warning ? `\n! ${row.warning}` : ""}`,
  }),

  "file.estimate": operation({
    summary: "give the most that the relay would charge for sending each file",
    examples: [],
    params: parcel,
    access: "manage",
    network: "refresh",
    run: ({ core, files }, { to, spool, ...rest }) =>
      files.pushes.estimate(core.contacts.find(to), { ...rest, spool: spool as Spool | undefined }),
    show: (row) =>
      `${label(row)}: ${row.milliatoms === "0" ? "free" : `up to ${Math.ceil(Number(row.milliatoms) / 1000)} atoms, and routing fees`}`,
  }),

  "file.share": operation({
    summary: "let contacts list and fetch a file, which must stay where and as it is",
    examples: ["file share notes.pdf", "file share album.zip --with bob --with carol --cost 5000"],
    params: {
      path: arg("path", "the file"),
      with: options("contact", "only this contact; by default every contact"),
      cost: option("atoms", "its price"),
      description: option("word", "a line about it"),
    },
    access: "manage",
    timeout: UNLIMITED,
    run: (client, { path, with: names, ...terms }, wait) =>
      client.files.shares.share(path, { ...terms, contacts: contactsOf(client, names) }, wait),
    show: showListed,
  }),

  "file.unshare": operation({
    summary: "stop sharing a file",
    examples: ["file unshare notes.pdf", "file unshare album.zip --with bob"],
    params: {
      file: arg("word", "its name, path or ID"),
      with: options("contact", "only with this contact"),
    },
    access: "manage",
    run: (client, { file, with: names }) => client.files.shares.unshare(file, contactsOf(client, names)),
    show: showListed,
  }),

  "file.list": operation({
    summary: "list the files that you share, or that a contact shares with you",
    examples: ["file list", "file list bob", 'file list bob --filter "*.pdf"'],
    params: {
      from: optionalArg("contact", "whose files; by default your own"),
      filter: option("word", "text in the name or description, or a pattern for the name with * and ?"),
    },
    access: "send",
    async run(client, { from, filter }, wait) {
      const { files } = client;
      return matching(from === undefined ? files.shares.list() : await files.listOf(from, wait), filter);
    },
    show: showListed,
    none: "no file is shared, or none matches",
  }),

  "file.info": operation({
    summary: "show one file that you share, or that a contact shares with you",
    examples: ["file info notes.pdf", "file info bob album.zip"],
    params: {
      file: arg("word", "its name, path or ID; or a contact, followed by a name or ID"),
      theirs: optionalArg("word", "the name or ID of the contact's file"),
    },
    access: "send",
    run: ({ files }, { file, theirs }, wait) =>
      theirs === undefined ? files.shares.find(file) : files.listed(file, theirs, wait),
    show: (file) =>
      [
        label(file),
        `file: ${file.file}`,
        `size: ${file.size} bytes`,
        `cost: ${costOf(file)}`,
        `shared with: ${audienceOf(file)}`,
        ...(["description", "path", "problem", "asOf"] as const).map((key) => file[key] && `${key}: ${file[key]}`),
      ]
        .filter(Boolean)
        .join("\n"),
  }),

  "file.get": operation({
    summary: "fetch a file that a contact shares",
    examples: [
      "file get bob notes.pdf",
      "file get bob album.zip --max-cost 5000",
      "file get bob site.tar --output - | tar x",
    ],
    params: {
      from: who("its holder"),
      file: arg("word", "its name, its ID or a prefix of that"),
      output: option("path", "a new file or a folder, in place of the download folder; - is standard output"),
      maxCost,
      spool: hidden(flag("the command line will read it from the profile and release it")),
    },
    access: "manage",
    network: "ask",
    timeout: UNLIMITED,
    run({ files }, { from, file, spool, ...wish }, wait) {
      if (wish.output === "-" && !spool)
        throw new WaypostError("usage", "only the command line can write to standard output; give a path");
      return files.get(from, file, wish, wait);
    },
    show: showFetched,
  }),

  "file.release": operation({
    summary: "delete a download that the command line has written to standard output",
    examples: [],
    params: { transfer: arg("count", "its number") },
    access: "manage",
    run({ files }, { transfer }) {
      files.release(transfer);
      return {};
    },
  }),

  "file.accept": operation({
    summary: "take a file that waits for your consent, or try a paused one again now",
    examples: ["file accept 7", "file accept album.zip --max-cost 5000"],
    params: { transfer, maxCost },
    access: "manage",
    network: "ask",
    timeout: UNLIMITED,
    run: ({ files }, { transfer, maxCost }, wait) => files.accept(transfer, maxCost, wait),
    show: showFetched,
  }),

  "file.transfers": operation({
    summary: "show the open transfers, and those that ended in the last day",
    examples: ["file transfers", "file transfers --all"],
    params: { all: flag("also those that ended earlier") },
    access: "read",
    run: ({ files }, { all }) => files.transfers(all),
    show: showTransfer,
    none: "there are no transfers",
  }),

  "file.cancel": operation({
    summary: "stop a transfer or decline a file, delete its part and tell the other side",
    examples: ["file cancel 7", "file cancel film.mkv"],
    params: { transfer },
    access: "manage",
    network: "refresh",
    run: ({ files }, { transfer }) => files.cancel(transfer),
    show: showTransfer,
  }),
};

export const fileDescriptions: Descriptions = {
  file: (event) => `-- ${event.nick} sent ${label(event)}${event.to ? "" : `, saved as ${event.path}`}`,
  "file-offer": (event) => `-- ${label(event)} from ${event.nick} waits: ${event.text}`,
};
