import { messageOf, WaypostError } from "../common/errors.js";
import { type Log, silentLog } from "./core/context.js";
import type { Settings } from "./settings.js";

export interface LogFile {
  log: Log;
  /** For after the file was rotated. */
  reopen(): void;
  close(): void;
}

/** One JSON object a line. A log that cannot be written never stops the relay. */
export async function openLog({ loglevel, logfile }: Settings): Promise<LogFile> {
  if (loglevel === "silent") return { log: silentLog, reopen() {}, close() {} };
  const { pino, destination } = (await import("pino")).default;
  let output: ReturnType<typeof destination>;
  try {
    output = destination({ dest: logfile || 2, sync: true, mkdir: true, mode: 0o600 });
  } catch (error) {
    throw new WaypostError("usage", `cannot write the log (${messageOf(error)}); set logfile to another path`);
  }
  output.on("error", () => {});
  const formatters = { level: (level: string) => ({ level }) };
  const logger = pino({ level: loglevel, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters }, output);
  return {
    log: logger,
    reopen() {
      try {
        if (logfile) output.reopen();
      } catch (error) {
        logger.error({ reason: messageOf(error) }, "cannot open the log again");
      }
    },
    close() {
      logger.level = "silent";
      if (logfile) output.end();
    },
  };
}
