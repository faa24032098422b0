// Forms and sections in a page's Markdown. Every command loads this file, so it stays apart from pages.ts.
import { usage } from "../common/errors.js";
import { nearest } from "../common/text.js";

export interface Field {
  /** `txtinput`, `intinput` or `hidden`. */
  type: string;
  name: string;
  /** The default. */
  value: string;
  label?: string;
  /** What an input must match, and what to say if it does not. */
  regexp?: string;
  regexpstr?: string;
}

export interface Form {
  /** The path that it is sent to. */
  action: string;
  /** The ID of the section that the answer replaces, if not the whole page. */
  target?: string;
  /** The text on its button. */
  submit?: string;
  fields: Field[];
}

/** Forms and fields past these are not read. */
const MAX_FORMS = 1000;
const MAX_FIELDS = 200;

const SECTION_START = /^--section id=(\w+) --$/;
const SECTION_END = "--/section--";

function addLine(form: Form, line: string): void {
  const pairs = new Map(Array.from(line.matchAll(/\b(\w+)="([^"]*)"/g), ([, key, value]) => [key, value]));
  const [type, name, value = "", label] = ["type", "name", "value", "label"].map((key) => pairs.get(key));
  if (type === "action") form.action ||= value;
  else if (type === "asynctarget") form.target ||= value;
  else if (type === "submit") form.submit ||= label;
  else if (type && name && form.fields.length < MAX_FIELDS)
    form.fields.push({ type, name, value, label, regexp: pairs.get("regexp"), regexpstr: pairs.get("regexpstr") });
}

/** A page as its lines of text and its forms, in order, without the marks of sections. */
function partsOf(page: string): (string | Form)[] {
  const parts: (string | Form)[] = [];
  let form: Form | undefined;
  let forms = 0;
  for (const line of page.split(/\r?\n/)) {
    const mark = line.trim();
    if (mark === "--form--" && forms++ < MAX_FORMS) {
      form = { action: "", fields: [] };
      parts.push(form);
    } else if (mark === "--/form--") form = undefined;
    else if (form) addLine(form, line);
    else if (mark !== SECTION_END && !SECTION_START.test(mark)) parts.push(line);
  }
  return parts;
}

export const formsIn = (page: string): Form[] => partsOf(page).filter((part) => typeof part !== "string");

/** For reading in a terminal: each form as a heading and a line for each input. */
export function withFormLabels(page: string): string {
  let number = 0;
  const describe = ({ submit, fields }: Form) => [
    `[form ${++number}${submit ? `: ${submit}` : ""}]`,
    ...fields
      .filter(({ type }) => type !== "hidden")
      .map(({ name, value, label }) => `  ${name}=${value}${label ? `  (${label})` : ""}`),
  ];
  return partsOf(page)
    .flatMap((part) => (typeof part === "string" ? part : describe(part)))
    .join("\n");
}

/** What to send for a form: the `given` values over its defaults. `matches` runs the host's regular expressions. */
export function fillForm(
  { fields }: Form,
  given: Map<string, string>,
  matches: (regexp: string, value: string) => boolean,
): Record<string, string | number> {
  const names = fields.map(({ name }) => name.slice(0, 64));
  const unknown = [...given.keys()].find((key) => !fields.some(({ name }) => name === key));
  if (unknown !== undefined)
    throw usage(
      `the form has no field "${unknown}"${names.length ? `; did you mean "${nearest(unknown, names)}"?` : ""}`,
    );
  const entries = fields.map(({ type, name, value: preset, regexp, regexpstr }, i) => {
    const value = given.get(name) ?? preset;
    if (regexp && type !== "hidden" && !matches(regexp, value))
      throw usage(
        `the form does not take that for ${names[i]}: ${(regexpstr || `it must match ${regexp}`).slice(0, 200)}`,
      );
    if (type !== "intinput") return [name, value];
    if (!/^([+-]?\d{1,15})?$/.test(value.trim())) throw usage(`${names[i]} must be a whole number`);
    return [name, Number(value)];
  });
  return Object.fromEntries(entries);
}

/** The page with new content in one of its sections; undefined if it has no such section. */
export function withSection(page: string, id: string, content: string): string | undefined {
  const lines = page.split(/\r?\n/);
  const start = lines.findIndex((line) => SECTION_START.exec(line.trim())?.[1] === id);
  const end = lines.findIndex((line, i) => i > start && line.trim() === SECTION_END);
  if (start < 0 || end < 0) return undefined;
  return [...lines.slice(0, start + 1), content.replace(/\r?\n$/, ""), ...lines.slice(end)].join("\n");
}
