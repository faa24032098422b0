// Packs the compiled command line, with its bytecode, into the one file that launcher.cjs runs. Loading and compiling ES
// modules one by one would be most of the time of a short command. The library is not bundled.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, join, relative, sep } from "node:path";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";
import { build, transform } from "esbuild";

const root = join(import.meta.dirname, "..");
const dist = join(root, "dist");
const outdir = join(dist, "bin");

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
  entryPoints: ["dist/cli/main.js"],
  outdir,
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  packages: "external",
  alias: { commander: "./node_modules/commander/esm.mjs" },
  plugins: [plugin],
  write: false,
});

/** Of every function, where V8 would leave each until its first call. V8 takes it only with its flags as they were. */
function bytecodeOf(source, filename) {
  setFlagsFromString("--no-lazy");
  const script = new Script(source, { filename });
  setFlagsFromString("--lazy");
  return script.createCachedData();
}

/** Renamed into place, since a command may start at any moment. */
function install(name, content, mode) {
  writeFileSync(join(outdir, `${name}.new`), content, { mode });
  renameSync(join(outdir, `${name}.new`), join(outdir, name));
}

const parts = {};
const pieces = [];
let offset = 0;
for (const { path, text } of outputFiles) {
  const licence = text.includes("commander/lib/command.js")
    ? `/*! Includes commander.\n${readFileSync(join(root, "node_modules/commander/LICENSE"), "utf8")}*/\n`
    : "";
  const { code, warnings } = await transform(text, {
    format: "cjs",
    // A pattern with Unicode classes is slow to parse, so it is left until it is used.
    supported: { "dynamic-import": false, "regexp-unicode-property-escapes": false },
  });
  if (warnings.length) throw new Error(`${path}: ${warnings[0].text}`);
  const name = `./${basename(path)}`;
  const source = `${licence}(function (module, require, __filename) {"use strict";\n${code}})`;
  const [bytes, bytecode] = [Buffer.from(source), bytecodeOf(source, name)];
  parts[name] = [offset, bytes.length, bytecode.length];
  pieces.push(bytes, bytecode);
  offset += bytes.length + bytecode.length;
}

const compiledFor = `${process.version} ${process.platform} ${process.arch}`;
const index = Buffer.from(JSON.stringify({ compiledFor, parts }));
const indexLength = Buffer.alloc(4);
indexLength.writeUInt32LE(index.length);
mkdirSync(outdir, { recursive: true });
install("waypost.pack", Buffer.concat([indexLength, index, ...pieces]), 0o644);
install("waypost.cjs", readFileSync(join(root, "cli", "launcher.cjs")), 0o755);
