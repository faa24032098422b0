import type { Command } from "commander";
import type { ParamsOf } from "../../src/api/table.js";
import { spoolStream } from "../../src/client/files/transit.js";
import { WaypostError } from "../../src/common/errors.js";
import { randomBytes } from "../../src/crypto/primitives.js";
import { checkFileName } from "../../src/protocol/file-names.js";
import { Context } from "../context.js";
import { paramsFrom } from "../run-operation.js";
import { withProgress } from "./progress.js";

export async function send(command: Command): Promise<void> {
  const context = new Context(command);
  const params = paramsFrom("file.send", command) as ParamsOf<"file.send">;
  const name = command.getOptionValue("estimate") ? "file.estimate" : "file.send";
  const piped = params.paths.includes("-");
  if (piped && (params.paths.length > 1 || params.name === undefined))
    throw new WaypostError(
      "usage",
      "standard input goes alone and needs a file name: waypost file send WHO - --name NAME",
    );
  await context.withProfile(async (handle) => {
    if (piped) {
      // Input cannot be read twice, so whatever can be refused is refused first.
      checkFileName(params.name as string);
      await handle.call("contact.show", { who: params.to });
      params.spool = await spoolStream(context.folder, process.stdin, randomBytes);
    }
    const result = await withProgress(handle, "out", () => handle.call(name, params, { timeout: context.timeout }));
    await context.report(name, result);
  });
}
