// Schemas for JSON as Go reads and writes it: keys match in any case, unknown keys are skipped, and a missing key or
// a null gives the zero value. One schema yields the type, the encoder and the validating decoder.
import { malformed } from "../../common/errors.js";
import { decodeBase64, fromHex, fromUtf8, toHex } from "../../crypto/primitives.js";
import { JsonReader } from "./reader.js";
import { JsonWriter } from "./writer.js";

export interface Codec<T> {
  zero(): T;
  /** Never called at a null. */
  read(reader: JsonReader): T;
  write(writer: JsonWriter, value: T): void;
}

export type TypeOf<C> = C extends Codec<infer T> ? T : never;

/** 32 bytes as lower-case hex: a user, a group, a post, a file or a rendezvous point. */
export type Id = string;
export const ZERO_ID: Id = "0".repeat(64);
export const isId = (text: string): boolean => /^[0-9a-f]{64}$/.test(text);

/** Reads one value, leaving the reader after it. */
export const read = <T>(codec: Codec<T>, reader: JsonReader): T =>
  reader.takeNull() ? codec.zero() : codec.read(reader);

/** Reads the first value in `bytes` and, like Go's stream decoder, ignores the rest. Throws `malformed`. */
export const decode = <T>(codec: Codec<T>, bytes: Uint8Array): T => read(codec, new JsonReader(bytes));

export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const writer = new JsonWriter();
  codec.write(writer, value);
  return writer.finish();
}

function scalar<T>(zero: () => T, read: (reader: JsonReader) => T, text: (value: T) => string): Codec<T> {
  return { zero, read, write: (writer, value) => writer.raw(text(value)) };
}

export const string = scalar<string>(
  () => "",
  (reader) => reader.string(),
  JSON.stringify,
);

export const bool = scalar<boolean>(
  () => false,
  (reader) => {
    const text = reader.literal();
    return text === "true" || (text === "false" ? false : reader.fail("true or false"));
  },
  String,
);

function integer<T extends number | bigint>(parse: (text: string) => T, min: number | bigint, max: number | bigint) {
  return scalar<T>(
    () => parse("0"),
    (reader) => {
      const text = reader.literal();
      const value = /^-?\d+$/.test(text) ? parse(text) : undefined;
      if (value === undefined || value < min || value > max) reader.fail(`a whole number from ${min} to ${max}`);
      return value as T;
    },
    String,
  );
}

export const u8 = integer(Number, 0, 0xff);
export const i8 = integer(Number, -0x80, 0x7f);
export const u16 = integer(Number, 0, 0xffff);
export const u32 = integer(Number, 0, 0xffff_ffff);
/** A 64-bit field that holds a count, such as a size or an index. One past 2^53 is refused, not rounded. */
export const count = integer(Number, 0, Number.MAX_SAFE_INTEGER);
export const u64 = integer<bigint>(BigInt, 0n, 2n ** 64n - 1n);

const i64 = integer<bigint>(BigInt, -(2n ** 63n), 2n ** 63n - 1n);
const LAST_DATE = 8.64e12;
/** A signed 64-bit time, held to the range that a `Date` can show even if it counts seconds. */
export const time = scalar<number>(
  () => 0,
  (reader) => Math.max(-LAST_DATE, Math.min(LAST_DATE, Number(i64.read(reader)))),
  String,
);

function hexText(reader: JsonReader, bytes: number): string {
  const text = reader.string();
  return text.length === 2 * bytes && /^[0-9a-f]*$/i.test(text) ? text : reader.fail(`${2 * bytes} hex digits`);
}

export const hex = (bytes: number) =>
  scalar<Uint8Array>(
    () => new Uint8Array(bytes),
    (reader) => fromHex(hexText(reader, bytes)),
    (value) => `"${toHex(value)}"`,
  );

export const id = scalar<Id>(
  () => ZERO_ID,
  (reader) => hexText(reader, 32).toLowerCase(),
  (value) => `"${value}"`,
);

/** An ID that Go writes as an array of 32 numbers. */
export const idNumbers = scalar<Id>(
  () => ZERO_ID,
  (reader) => {
    const numbers = list(u8).read(reader);
    return numbers.length === 32 ? toHex(Uint8Array.from(numbers)) : reader.fail("32 numbers");
  },
  (value) => `[${fromHex(value).join(",")}]`,
);

export const base64: Codec<Uint8Array> = {
  zero: () => new Uint8Array(0),
  read: (reader) => decodeBase64(reader.stringBytes()) ?? reader.fail("base64"),
  write: (writer, value) => writer.base64(value),
};

/** Any JSON value, nested within the reader's limit. */
export const anyJson = scalar<unknown>(
  () => null,
  (reader) => {
    const start = reader.at;
    reader.skip();
    try {
      return JSON.parse(fromUtf8(reader.bytes, start, reader.at));
    } catch {
      return reader.fail("valid JSON");
    }
  },
  (value) => JSON.stringify(value ?? null),
);

/** A list or map may hold this many entries: above the largest manifest that fits a message. */
export const MAX_ENTRIES = 250_000;

export function list<T>(item: Codec<T>, limit = MAX_ENTRIES): Codec<T[]> {
  return {
    zero: () => [],
    read(reader) {
      const items: T[] = [];
      reader.array(() => {
        if (items.push(read(item, reader)) > limit) throw malformed(`a list has more than ${limit} entries`);
      });
      return items;
    },
    write(writer, items) {
      writer.raw("[");
      items.forEach((value, i) => {
        if (i) writer.raw(",");
        item.write(writer, value);
      });
      writer.raw("]");
    },
  };
}

/** A decoded map has no prototype, so a peer's `__proto__` or `constructor` is a key like any other. */
export function map<T>(item: Codec<T>): Codec<Record<string, T>> {
  return {
    zero: () => Object.create(null),
    read(reader) {
      const entries: Record<string, T> = Object.create(null);
      let size = 0;
      reader.object((key) => {
        if (++size > MAX_ENTRIES) throw malformed(`a map has more than ${MAX_ENTRIES} entries`);
        entries[key] = read(item, reader);
      });
      return entries;
    },
    write(writer, entries) {
      writer.raw("{");
      Object.entries(entries).forEach(([key, value], i) => {
        writer.raw(`${i ? "," : ""}${JSON.stringify(key)}:`);
        item.write(writer, value);
      });
      writer.raw("}");
    },
  };
}

/** Keeps null apart from the zero value. */
export function nullable<T>(codec: Codec<T>): Codec<T | null> {
  return {
    zero: () => null,
    read: codec.read,
    write: (writer, value) => (value === null ? writer.raw("null") : codec.write(writer, value)),
  };
}

export interface Optional<T> extends Codec<T | undefined> {
  optional: true;
}

/** A struct field that is left out when undefined. */
export function optional<T>(codec: Codec<T>): Optional<T> {
  return {
    optional: true,
    zero: () => undefined,
    read: codec.read,
    write: (writer, value) => codec.write(writer, value as T),
  };
}

type Fields = Record<string, Codec<unknown>>;
type OptionalKeys<F> = { [K in keyof F]: F[K] extends { optional: true } ? K : never }[keyof F];
type Flat<T> = { [K in keyof T]: T[K] };
type Struct<F> = Flat<
  { [K in Exclude<keyof F, OptionalKeys<F>>]: TypeOf<F[K]> } & { [K in OptionalKeys<F>]?: TypeOf<F[K]> }
>;

export function struct<F extends Fields>(shape: F): Codec<Struct<F>> {
  const fields = Object.entries(shape).map(([name, codec]) => ({ name, codec, required: !("optional" in codec) }));
  const byKey = new Map(
    fields.flatMap((field) => [[field.name.toLowerCase(), field] as const, [field.name, field] as const]),
  );
  const withZeros = (value: Record<string, unknown>) => {
    for (const { name, codec, required } of fields)
      if (required && value[name] === undefined) value[name] = codec.zero();
    return value as Struct<F>;
  };
  return {
    zero: () => withZeros({}),
    read(reader) {
      const value: Record<string, unknown> = {};
      reader.object((key) => {
        const field = byKey.get(key) ?? byKey.get(key.toLowerCase());
        if (!field) reader.skip();
        else if (!reader.takeNull()) value[field.name] = field.codec.read(reader);
      });
      return withZeros(value);
    },
    write(writer, value) {
      let separator = "";
      writer.raw("{");
      for (const { name, codec } of fields) {
        const member = (value as Record<string, unknown>)[name];
        if (member === undefined) continue;
        writer.raw(`${separator}"${name}":`);
        codec.write(writer, member);
        separator = ",";
      }
      writer.raw("}");
    },
  };
}
