// The names of files that are not whole yet. They are hidden, and no backup holds them.
import { type Random, toHex } from "../../crypto/primitives.js";

export const newPartName = (random: Random): string => `.waypost-${toHex(random(12))}.part`;

export const isPartName = (name: string): boolean => /^\.waypost-[0-9a-f]{24}\.part$/.test(name);

/** Where an encrypted part is written out plain, before it gets its name. */
export const draftOf = (part: string): string => `${part}.plain`;

/** A part or its draft. */
export const isUnfinished = (name: string): boolean => /^\.waypost-\w+\.part(\.plain)?$/.test(name);
