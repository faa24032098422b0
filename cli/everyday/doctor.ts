import type { Command } from "commander";
import type { Finding } from "../../src/client/upkeep/doctor.js";
import { asWaypostError } from "../../src/common/errors.js";
import { Context } from "../context.js";
import { EXIT } from "../output.js";

export async function doctor(command: Command): Promise<void> {
  const context = new Context(command);
  const findings = await context
    .withProfile((handle) => handle.call("doctor", {}, { timeout: context.timeout }))
    .catch((thrown): Finding[] => {
      const error = asWaypostError(thrown);
      if (error.code === "usage") throw error;
      // A profile that does not open is a finding too.
      return [{ check: "profile", status: "failed", text: error.message }];
    });
  await context.report("doctor", findings);
  if (findings.some(({ status }) => status === "failed")) process.exitCode = EXIT.failed;
}
