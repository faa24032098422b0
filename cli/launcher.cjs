#!/usr/bin/env node
// Runs the program in waypost.pack, which cli/bundle.js writes. That file stays open, so a daemon goes on loading the
// parts of its own version after a rebuild or an upgrade has replaced it.
const { openSync, readSync } = require("node:fs");
const { Script } = require("node:vm");

const pack = openSync(`${__dirname}/waypost.pack`, "r");

function read(start, length) {
  const bytes = Buffer.allocUnsafeSlow(length);
  readSync(pack, bytes, 0, length, start);
  return bytes;
}

// The layout: the index's length in 4 bytes, the index in JSON, then each part's source and its bytecode.
const indexLength = read(0, 4).readUInt32LE();
const { compiledFor, parts } = JSON.parse(read(4, indexLength).toString());
const hasBytecode = compiledFor === `${process.version} ${process.platform} ${process.arch}`;
const modules = new Map();

function load(name) {
  if (!name.startsWith("./")) return require(name);
  if (!modules.has(name)) {
    const [offset, sourceLength, bytecodeLength] = parts[name];
    const start = 4 + indexLength + offset;
    const script = new Script(read(start, sourceLength).toString(), {
      filename: name,
      cachedData: hasBytecode ? read(start + sourceLength, bytecodeLength) : undefined,
    });
    modules.set(name, { exports: {} });
    script.runInThisContext()(modules.get(name), load, __filename);
  }
  return modules.get(name).exports;
}

load("./main.js");
