import type { RelayStore } from "./interface.js";
import { openSqliteStore } from "./sqlite.js";

export const isPostgresUrl = (place: string): boolean => /^postgres(ql)?:\/\//i.test(place);

/** `place` is a PostgreSQL URL, or the folder of a SQLite store. */
export async function openStore(place: string): Promise<RelayStore> {
  return isPostgresUrl(place) ? (await import("./postgres.js")).openPostgresStore(place) : openSqliteStore(place);
}

export const placeOf = ({ store, root }: { store: string; root: string }): string =>
  store === "sqlite" ? root : store;
