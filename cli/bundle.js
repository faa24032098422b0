// Packs the compiled command line into dist/bin, as a few CommonJS files. Node spends about a millisecond on each ES
// module that it loads, which would be most of the time of a short command. The library is not bundled.
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, relative, sep } from "node:path";
import { build, transform } from "esbuild";

const root = join(import.meta.dirname, "..");
const dist = join(root, "dist");
const outdir = join(dist, "bin");
const ENTRY = "waypost.cjs";

const plugin = {
  name: "waypost",
  setup({ onResolve, onLoad }) {
    // Commander wants this only for subcommands that are programs of their own, and it brings in all of Node's network.
    onResolve({ filter: /^node:child_process$/ }, ({ importer }) =>
      importer.includes("commander") ? { path: "unused", namespace: "empty" } : undefined,
    );
    onLoad({ filter: /./, namespace: "empty" }, () => ({ contents: "" }));

    onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(dist + sep)) return undefined;
      // A module still finds the files that lie beside it in dist.
      const place = JSON.stringify(relative(outdir, path).replaceAll(sep, "/"));
      const url = `new URL(${place}, process.getBuiltinModule("url").pathToFileURL(__filename)).href`;
      const code = readFileSync(path, "utf8").replaceAll("import.meta.url", url);
      // Code is split by who imports it. If all import the program, what every command needs stays in one file.
      const program = JSON.stringify(join(dist, "cli", "program.js"));
      return { contents: `${code}\nimport ${program};` };
    });
  },
};

const { outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: { [basename(ENTRY, ".cjs")]: "dist/cli/main.js" },
  outdir,
  outExtension: { ".js": ".cjs" },
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  packages: "external",
  alias: { commander: "./node_modules/commander/esm.mjs" },
  plugins: [plugin],
  write: false,
});

mkdirSync(outdir, { recursive: true });
const stale = new Set(readdirSync(outdir));
for (const { path, text } of outputFiles) {
  const licence = text.includes("commander/lib/command.js")
    ? `/*! Includes commander.\n${readFileSync(join(root, "node_modules/commander/LICENSE"), "utf8")}*/\n`
    : "";
  const { code, warnings } = await transform(text, {
    format: "cjs",
    // A pattern with Unicode classes is slow to parse, so it is left until it is used.
    supported: { "dynamic-import": false, "regexp-unicode-property-escapes": false },
    banner: `${licence}"use strict";`,
  });
  if (warnings.length) throw new Error(`${path}: ${warnings[0].text}`);
  // Renamed into place, since a running command may load it at any moment.
  writeFileSync(`${path}.new`, code);
  renameSync(`${path}.new`, path);
  stale.delete(basename(path));
}
for (const name of stale) rmSync(join(outdir, name), { force: true });
chmodSync(join(outdir, ENTRY), 0o755);
