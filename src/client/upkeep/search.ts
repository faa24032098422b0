import { WaypostError } from "../../common/errors.js";
import { type Signal, sleep } from "../../common/signal.js";
import { withEmbedLabels } from "../../protocol/embeds.js";
import type { Id } from "../../protocol/json/codec.js";
import type { Core } from "../core.js";
import type { Event } from "../events.js";

const MAX_QUERY_LENGTH = 1000;
/** Indexing pauses after this much, so that messages keep moving during a first search. */
const STEP = { events: 2000, characters: 1024 * 1024 };
/** The `seq` up to which events are indexed. */
const INDEXED = "search indexed";

// It holds words and no text. Marks and symbols count as letters, for the scripts of India and for emoji.
const SCHEMA = `CREATE VIRTUAL TABLE search USING fts5(words, content = '', contentless_delete = 1,
  tokenize = "unicode61 remove_diacritics 2 categories 'L* N* M* So'")`;

/** What people wrote in an event, and the name of a file. */
const WRITTEN = `CASE WHEN type IN ('warning', 'gap') THEN ''
  ELSE concat_ws(' ', body ->> 'title', body ->> 'text', iif(type = 'file', body ->> 'name', NULL)) END`;

// Built on first use, since Unicode classes are slow to compile.
let patterns: { separator: RegExp; unspaced: RegExp } | undefined;

/** Words with single spaces between them. Where a script has no spaces, each character is a word, as is an emoji. */
function wordsOf(text: string): string {
  if (!/[^ -~\n]/.test(text)) return text.replace(/[^a-z0-9]+/gi, " ").trim();
  patterns ??= {
    separator: /(?:[^\p{L}\p{N}\p{M}\p{So}]|\p{Variation_Selector})+/gu,
    unspaced: /[\p{sc=Han}\p{sc=Hira}\p{sc=Kana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}\p{So}ー]/gu,
  };
  return text.normalize("NFKC").replace(patterns.unspaced, " $& ").replace(patterns.separator, " ").trim();
}

/** Each word must start a word of the text, and what is in quotes must stand there whole. Nothing else is syntax. */
function matchFor(query: string): string {
  return [...query.matchAll(/["“]([^"“”]+)["”]|[^\s"“”]+/g)]
    .flatMap(([term, phrase]) => {
      const words = wordsOf(term);
      return words ? [`"${words}"${phrase ? "" : "*"}`] : [];
    })
    .join(" ");
}

/** Full-text search over the event log. The index catches up when a search is made, so receiving pays nothing for it. */
export class SearchIndex {
  constructor(private readonly core: Core) {
    core.db.migrate("search", [SCHEMA]);
  }

  /** The newest `limit` matches, oldest first, each with the conversation that it is in. */
  async find(
    query: string,
    { conversation, limit, before }: { conversation?: Id; limit: number; before?: number },
    signal: Signal,
  ): Promise<{ event: Event; conversation: Id | null }[]> {
    const { db, events } = this.core;
    if (!query.trim()) throw new WaypostError("usage", "give something to search for");
    if (query.length > MAX_QUERY_LENGTH)
      throw new WaypostError("usage", `a search is at most ${MAX_QUERY_LENGTH} characters long; use fewer words`);
    const match = matchFor(query);
    if (match) await this.#catchUp(signal);
    // With no word to look up, as in ":-)", every event is read.
    const source = match
      ? "(SELECT rowid AS hit FROM search(?)) JOIN events ON seq = hit WHERE"
      : `(SELECT seq AS hit, * FROM events) WHERE instr(${WRITTEN}, ?) AND`;
    return db
      .all<{ hit: number; conversation: Id | null }>(
        `SELECT hit, conversation FROM ${source} hit < ? AND (? IS NULL OR conversation = ?) ORDER BY hit DESC LIMIT ?`,
        match || query.trim(),
        before ?? Number.MAX_SAFE_INTEGER,
        conversation ?? null,
        conversation ?? null,
        limit,
      )
      .reverse()
      .map(({ hit, conversation }) => ({ event: events.get(hit) as Event, conversation }));
  }

  /** Takes deleted events out of the index, leaving none of their words in it. */
  forget(seqs: readonly number[]): void {
    const { db } = this.core;
    const indexed = this.#indexed;
    const stale = seqs.filter((seq) => seq <= indexed);
    for (const seq of stale) db.run("DELETE FROM search WHERE rowid = ?", BigInt(seq));
    // Deleting only marks them.
    if (stale.length) db.run("INSERT INTO search (search) VALUES ('optimize')");
  }

  get #indexed(): number {
    return this.core.values.get<number>(INDEXED) ?? 0;
  }

  async #catchUp(signal: Signal): Promise<void> {
    const { db, events, clock } = this.core;
    const { latest } = events;
    while (this.#indexed < latest && db.transaction(() => this.#step(latest)) < latest) await sleep(clock, 0, signal);
  }

  /** Returns how far the index now reaches. */
  #step(latest: number): number {
    const { db, values } = this.core;
    const sql = `SELECT seq, ${WRITTEN} AS text FROM events WHERE seq > ? ORDER BY seq LIMIT 1`;
    let reached = this.#indexed;
    for (let count = 0, size = 0; reached < latest && count < STEP.events && size < STEP.characters; count++) {
      const { seq = latest, text = "" } = db.get<{ seq: number; text: string }>(sql, reached) ?? {};
      if (text) db.run("INSERT INTO search (rowid, words) VALUES (?, ?)", BigInt(seq), wordsOf(withEmbedLabels(text)));
      size += text.length;
      reached = seq;
    }
    values.set(INDEXED, reached);
    return reached;
  }
}
