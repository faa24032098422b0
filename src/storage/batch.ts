import type { Database } from "./database.js";

interface Job {
  work(): unknown;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/**
 * The work that shares one commit. A savepoint copies every page that it touches, so the first try runs with none, and
 * only if some part fails is all undone and run again with them.
 */
export class Batch {
  /** A first try is under way: nested transactions go through `join`. */
  flat = false;
  #spoilt = false;
  readonly #jobs: Job[] = [];

  constructor(private readonly db: Database) {}

  add<T>(work: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.#jobs.push({ work, resolve, reject }) === 1) queueMicrotask(() => this.#commit(this.#jobs.splice(0)));
    });
  }

  join<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      // Even if the caller recovers, since this part's changes cannot be undone alone.
      this.#spoilt = true;
      throw error;
    }
  }

  #commit(jobs: Job[]): void {
    this.#spoilt = false;
    try {
      try {
        this.db.transaction(() => this.#runFlat(jobs));
      } catch (error) {
        if (!this.#spoilt) throw error;
        this.db.transaction(() => this.#runApart(jobs));
      }
    } catch (error) {
      for (const { reject } of jobs) reject(error);
    }
  }

  #runFlat(jobs: Job[]): void {
    this.flat = true;
    try {
      for (const job of jobs) {
        this.#run(job);
        if (this.#spoilt) throw new Error("a part of the batch failed");
      }
    } finally {
      this.flat = false;
    }
  }

  #runApart(jobs: Job[]): void {
    for (const job of jobs) {
      try {
        this.#run(job);
      } catch (error) {
        if (!this.db.connection.inTransaction) throw error;
        job.reject(error);
      }
    }
  }

  #run({ work, resolve }: Job): void {
    const result = this.db.transaction(work);
    this.db.afterCommit(() => resolve(result as never));
  }
}
