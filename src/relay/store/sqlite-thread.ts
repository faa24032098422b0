// The SQLite store's thread. It takes a batch of calls, runs them as one transaction, syncs, and only then answers,
// so that neither a sync nor a checkpoint nor a read from a cold disk ever stops the relay's event loop.
import { fdatasyncSync } from "node:fs";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { type ErrorCode, messageOf, WaypostError } from "../../common/errors.js";
import { connect, Database } from "../../storage/database.js";
import { Tables } from "./sqlite-tables.js";

export type Method = Exclude<keyof Tables, "transaction">;
export type Call = [Method, ...unknown[]];

export interface Answer {
  results: unknown[];
  /** The places in the batch of the calls that failed, and why they did. */
  failed: number[];
  error: string;
  unusedFiles: string[];
  /** Another process has written to the database since the last batch. */
  changedOutside: boolean;
}

/** The thread's last message, when it cannot go on. */
export interface Fatal {
  fatal: ErrorCode;
  error: string;
}

/** The calls that add something, which must be on disk before they are answered. */
const DURABLE = new Set<Method>(["put", "markPaid", "setState", "claimState"]);
const READS = new Set<Method>(["find", "get", "unpaid", "totals", "list", "state"]);

/** What to try, in turn. A full disk refuses additions, but deliveries and the removals that make room must go on. */
const ATTEMPTS: ((method: Method) => boolean)[] = [
  () => true,
  (method) => !DURABLE.has(method),
  (method) => READS.has(method),
];

function serve(port: MessagePort, db: Database): void {
  const tables = new Tables(db);
  const dataVersion = () => db.value<number>("PRAGMA data_version");
  let version = dataVersion();

  function run(calls: Call[]): Answer {
    let error = "";
    for (const included of ATTEMPTS) {
      const answer: Answer = { results: [], failed: [], error, unusedFiles: [], changedOutside: false };
      try {
        answer.unusedFiles = tables.transaction(() => {
          const latest = dataVersion();
          answer.changedOutside = latest !== version;
          db.afterCommit(() => {
            version = latest;
          });
          calls.forEach(([method, ...values], i) => {
            if (included(method)) answer.results[i] = Reflect.apply(tables[method], tables, values);
            else answer.failed.push(i);
          });
        });
        return answer;
      } catch (cause) {
        error ||= messageOf(cause);
      }
    }
    return { results: [], failed: [...calls.keys()], error, unusedFiles: [], changedOutside: false };
  }

  port.on("message", async (calls: Call[] | "close") => {
    try {
      if (calls === "close") {
        await db.close();
        return port.close();
      }
      const answer = run(calls);
      // A file may go only once the removal of its row is safe.
      if (answer.unusedFiles.length || calls.some(([method]) => DURABLE.has(method))) await db.durable();
      port.postMessage(answer);
    } catch (error) {
      // After a failed sync the system may have dropped the pages, and a second sync would hide that.
      giveUp(port, error);
    }
  });
}

function giveUp(port: MessagePort, error: unknown): void {
  const fatal = error instanceof WaypostError ? error.code : "storage";
  port.postMessage({ fatal, error: messageOf(error) } satisfies Fatal);
  port.close();
}

if (parentPort) {
  try {
    serve(parentPort, new Database(connect(workerData), async (fd) => fdatasyncSync(fd)));
  } catch (error) {
    giveUp(parentPort, error);
  }
}
