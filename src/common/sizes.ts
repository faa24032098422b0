/** KB, MB and so on count in thousands; KiB, or K alone, in 1024s. NaN for anything else. */
export function parseSize(text: string): number {
  const [, amount, unit = "", suffix = ""] = /^(\d+(?:\.\d+)?) *(?:([kmgtp])(i?b)?|b)?$/.exec(text.toLowerCase()) ?? [];
  return Math.floor(Number(amount) * (suffix === "b" ? 1000 : 1024) ** " kmgtp".indexOf(unit || " "));
}

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${Math.round(bytes)} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${UNITS[power - 1]}`;
}
