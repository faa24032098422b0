import { WaypostError } from "../../common/errors.js";
import { arg, flag, hidden, operation, option } from "../operation.js";

const A_DAY = 24 * 60 * 60;

export const backups = {
  backup: operation({
    summary: "write the profile to one encrypted file",
    examples: ["backup alice.backup", "backup alice.backup --force --passphrase-file secret"],
    params: {
      file: arg("path", "where to write it"),
      passphrase: hidden(option("word", "what to encrypt it under")),
      force: flag("replace the file if it exists"),
      skipDownloads: flag("leave out the profile's downloads folder"),
    },
    access: "manage",
    timeout: A_DAY,
    async run(client, { file, passphrase, ...options }, { signal }) {
      if (file === "-") throw new WaypostError("usage", "a backup goes to a file, not to standard output; name one");
      const { neededPassphrase } = await import("../../client/vault/passphrase.js");
      const { writeBackup } = await import("../../client/vault/backup.js");
      return writeBackup(client, file, await neededPassphrase(passphrase, "a backup"), { ...options, signal });
    },
    show: ({ file }) => `Wrote ${file}. Check it with: waypost backup verify FILE`,
  }),
};
