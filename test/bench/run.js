// Usage: run.js [--quick] [NAME…]. Runs NAME.bench.js, or all of them, and prints each figure with its ratio.
import { readdirSync } from "node:fs";
import { cpus } from "node:os";

const args = process.argv.slice(2);
const quick = args.includes("--quick");
const all = readdirSync(import.meta.dirname).flatMap((file) => file.match(/^(.+)\.bench\.js$/)?.[1] ?? []);
const named = args.filter((arg) => arg !== "--quick");
const unknown = named.find((name) => !all.includes(name));
if (unknown) {
  console.error(`there is no benchmark "${unknown}"; choose from ${all.join(", ")}`);
  process.exit(2);
}

const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

function report({ name, unit, value, baseline, baselineName }) {
  const ratio = baseline === undefined ? "" : `  ${figure(value / baseline)} × ${baselineName} (${figure(baseline)})`;
  console.log(`  ${name.padEnd(64)} ${figure(value).padStart(9)} ${unit}${ratio}`);
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const name of named.length ? named : all) {
  console.log(`\n${name}`);
  await (await import(`./${name}.bench.js`)).default({ report, quick });
}
