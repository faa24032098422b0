import { WaypostError } from "../common/errors.js";
import { nearest } from "../common/text.js";
import type { Values } from "./values.js";

export interface Setting<T> {
  key: string;
  about: string;
  /** As the user would type it. */
  default: string;
  /** Throws `usage`, saying what is allowed. */
  parse(text: string): T;
  /** How to show a value that may hold a secret. */
  display?(text: string): string;
  /** Called once a new value is stored. */
  changed?(): void;
}

export interface SettingRow {
  key: string;
  value: string;
  about: string;
}

/** What `waypost config` shows and changes. Each feature defines its own. */
export class Settings {
  #defined = new Map<string, Setting<unknown>>();

  constructor(private readonly values: Values) {}

  /** Returns a function that gives the value in force. */
  define<T>(setting: Setting<T>): () => T {
    this.#defined.set(setting.key, setting);
    return () => setting.parse(this.#text(setting));
  }

  list(): SettingRow[] {
    return [...this.#defined.keys()].sort().map((key) => this.get(key));
  }

  get(key: string): SettingRow {
    const setting = this.#find(key);
    const text = this.#text(setting);
    return { key, value: setting.display?.(text) ?? text, about: setting.about };
  }

  /** Undefined goes back to the default. */
  set(key: string, text: string | undefined): SettingRow {
    const setting = this.#find(key);
    // The default too, since the relay has none that would do.
    setting.parse(text?.trim() ?? setting.default);
    this.values.set(settingKey(key), text?.trim());
    setting.changed?.();
    return this.get(key);
  }

  #text(setting: Setting<unknown>): string {
    return this.values.get<string>(settingKey(setting.key)) ?? setting.default;
  }

  #find(key: string): Setting<unknown> {
    const setting = this.#defined.get(key);
    if (setting) return setting;
    throw new WaypostError(
      "usage",
      `there is no setting "${key}"; did you mean "${nearest(key, [...this.#defined.keys()])}"?`,
    );
  }
}

/** Where a setting lies among the profile's values. */
export const settingKey = (key: string): string => `setting:${key}`;

/** A `parse` for a setting that is on or off. */
export function onOrOff(text: string): boolean {
  if (/^(on|yes|true|1)$/i.test(text)) return true;
  if (/^(off|no|false|0)$/i.test(text)) return false;
  throw new WaypostError("usage", `"${text}" is neither on nor off`);
}
