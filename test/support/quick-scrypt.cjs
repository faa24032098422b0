// Makes scrypt cheap here and in the Node processes started from here, for tests that enter dozens of passphrases at half
// a second each. What they write opens only with this loaded. The tests of backups and of released formats pay in full.
const crypto = require("node:crypto");

const { scrypt } = crypto;
crypto.scrypt = (secret, salt, length, options, done) => scrypt(secret, salt, length, { ...options, N: 16 }, done);
require("node:module").syncBuiltinESMExports();

process.env.NODE_OPTIONS = `${process.env.NODE_OPTIONS ?? ""} --require ${JSON.stringify(__filename)}`;
