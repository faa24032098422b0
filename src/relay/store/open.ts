import type { RelayStore } from "./interface.js";
import { openSqliteStore } from "./sqlite.js";

/** `place` is a PostgreSQL URL, or the folder of a SQLite store. */
export async function openStore(place: string): Promise<RelayStore> {
  return openSqliteStore(place);
}

export const placeOf = ({ store, root }: { store: string; root: string }): string =>
  store === "sqlite" ? root : store;
