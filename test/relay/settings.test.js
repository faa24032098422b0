import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { propertyNames } from "#dist/src/protocol/session/properties.js";
import { loadSettings } from "#dist/src/relay/config.js";
import { makeSettings } from "#dist/src/relay/settings.js";
import { tempDir } from "../support/basics.js";

function configFile(content, name = "relay.conf") {
  const file = join(tempDir(), name);
  writeFileSync(file, content);
  return file;
}

test("sizes, times and listeners are read as people write them", () => {
  const read = (name, ...texts) => texts.map((text) => makeSettings({ [name]: text })[name]);
  assert.deepEqual(read("maxstorage", "4096", "1.5 GB", "2g", "3MiB", "5000B"), [
    4096,
    1.5e9,
    2 ** 31,
    3 * 2 ** 20,
    5000,
  ]);
  assert.deepEqual(read("pinglimit", 45, "5m", "1h 30m", "1d"), [45, 300, 5400, 86_400]);
  assert.deepEqual(read("listen", "80, [::1]:0 proxy=required,:443")[0], [
    { host: "127.0.0.1", port: 80, proxy: undefined },
    { host: "::1", port: 0, proxy: "required" },
    { host: "::", port: 443, proxy: undefined },
  ]);
});

test("every server property that is the operator's to choose is a setting", () => {
  const missing = propertyNames.filter((name) => !(name in makeSettings()));
  assert.deepEqual(missing, ["servertime", "waypost", "waypostbulk"]);
});

test("a bad setting is named, with what would be right", () => {
  for (const [settings, message] of [
    [{ expirationday: 3 }, /"expirationday" is not a setting; did you mean expirationdays\?/],
    [{ expirationdays: 0 }, /expirationdays must be a whole number from 1/],
    [{ maxstorage: "lots" }, /maxstorage must be a size such as/],
    [{ pinglimit: "5 parsecs" }, /pinglimit must be/],
    [{ listen: "localhost:99999" }, /listen must be HOST:PORT/],
    [{ listen: "" }, /listen must be HOST:PORT/],
    [{ announce: "relay.example.org:0" }, /announce must be/],
    [{ proxytrusted: "10.0.0.0/33" }, /proxytrusted must be addresses or ranges/],
    [{ store: "mysql://user:secret@db" }, /^store must be sqlite or a postgres:\/\/ URL$/],
    [{ payscheme: "dcrln", lnrpchost: "x" }, /needs a value for lntlscert and lnmacaroonpath/],
    [{ listen: "0 proxy=required" }, /needs a value for proxytrusted/],
    [{ "\x1b[2J": 1 }, /^"\\u001b\[2J"/],
  ])
    assert.throws(() => loadSettings({ root: tempDir(), settings }), { code: "usage", message });
});

test("a file works however it was saved, its paths are its own folder's, and the caller overrides it", () => {
  const text = ` ExpirationDays=30  # a month\r\n\r\n; sizes\r\n[limits]\r\nmaxstorage = "1GB"\r\ntagdepth = 4\r\nroot = data\r\nnotice = See #help; thanks ü \r\n`;
  for (const bytes of [text, `\ufeff${text}`, Buffer.from(`\ufeff${text}`, "utf16le")]) {
    const config = configFile(bytes);
    const { expirationdays, maxstorage, tagdepth, root, waypostnotice } = loadSettings({
      config,
      settings: { tagdepth: 8 },
    });
    assert.deepEqual(
      [expirationdays, maxstorage, tagdepth, root, waypostnotice],
      [30, 1e9, 8, join(config, "../data"), "See #help; thanks ü"],
    );
  }
  assert.equal(loadSettings({ root: join(configFile("tagdepth = 5"), "..") }).tagdepth, 5);
});

test("a bad file is refused with its line", () => {
  for (const [config, message] of [
    [configFile("\n\nlistn = 1"), /relay\.conf, line 3: "listn" is not a setting; did you mean listen\?/],
    [configFile('{ "tagdepth": 5 }'), /line 1: expected a line such as/],
    [configFile(Buffer.of(0xff, 0, 0xc3)), /not UTF-8 or UTF-16/],
    [join(tempDir(), "absent"), /there is no such file/],
    [tempDir(), /it is a folder/],
  ])
    assert.throws(() => loadSettings({ config }), { code: "usage", message });
});

test("a brserver.conf means what it means to brserver", () => {
  const config = configFile(
    `listen = 127.0.0.1:443, [::1]:443
    routedmessages = ~/messages
    [postgres]
    enabled = no
    host = 127.0.0.1
    [log]
    debuglevel = CONN=debug,critical
    profiler = 127.0.0.1:6060
    [policy]
    pinglimit = 2m
    rtmatomspersess = 1000
    [payment]
    scheme = free
    pushrateatoms = 0.250
    pushratebytes = 1000
    atomspersub = 2
    [seeder]
    disable = yes
    maxconnections = 7`,
    "brserver.conf",
  );
  const settings = loadSettings({ config });
  const expected = {
    root: join(config, ".."),
    routedmessages: join(homedir(), "messages"),
    loglevel: "error",
    pinglimit: 120,
    pushpayrate: 250n,
    pushpayratebytes: 1000,
    subpayrate: 2000n,
    maxconnections: 7,
  };
  assert.deepEqual({ ...settings, ...expected }, settings);
  assert.equal(settings.listen.length, 2);
});
