// Debian's PostgreSQL and HAProxy as child processes, on loopback, with their files in a temporary folder.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import pg from "pg";
import { eventually, freePort, tempDir } from "../support/basics.js";

// An interrupted run must still reach the exit handlers, which stop the servers.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => process.exit(1));

function program(name, debianPackage) {
  const versions = existsSync("/usr/lib/postgresql") ? readdirSync("/usr/lib/postgresql").sort((a, b) => b - a) : [];
  const folders = [...versions.map((v) => `/usr/lib/postgresql/${v}/bin`), ...process.env.PATH.split(delimiter)];
  const path = [...folders, "/usr/sbin"].map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`${name} is not installed; run: apt-get install ${debianPackage}`);
  return path;
}

const accepts = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy())).on("error", () => resolve(false));
  });

/** Resolves once `isReady` does, with a function that stops the server. `lastSignal` is sent if this process exits. */
async function daemon(command, args, { isReady, lastSignal, ...options }) {
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "pipe"], ...options });
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  const kill = () => child.kill(lastSignal);
  process.prependListener("exit", kill);
  const exited = once(child, "close").then(() => process.off("exit", kill));
  await eventually(() => {
    if (child.exitCode !== null) throw new Error(`${command} exited: ${log}`);
    return isReady();
  }, command);
  return (signal) => {
    child.kill(signal);
    return exited;
  };
}

/** Runs SQL on a connection of its own, and gives the rows. */
export async function sql(url, text, values) {
  const client = new pg.Client(url).on("error", () => {});
  try {
    await client.connect();
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export const PASSWORD = "hunter2";

/** `database()` makes an empty database, owned by a user with no special rights, and gives its URL. */
export async function startPostgres() {
  // PostgreSQL will not run as root.
  const idOf = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  const user = process.getuid() === 0 ? { uid: idOf("-u"), gid: idOf("-g") } : {};
  const folder = mkdtempSync(join(user.uid ? "/tmp" : tmpdir(), "waypost-postgres-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  if (user.uid) chownSync(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { LC_ALL: "C" } };
  execFileSync(
    program("initdb", "postgresql"),
    ["-D", folder, "-U", "admin", "-E", "UTF8", "-A", "trust", "-N"],
    options,
  );
  writeFileSync(join(folder, "pg_hba.conf"), "host all admin 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 md5\n");

  const port = await freePort();
  const admin = `postgres://admin@127.0.0.1:${port}/postgres`;
  // A server tuned for speed, on which the store must insist on durable commits itself; and one that is never helped
  // by autovacuum.
  const settings = { port, listen_addresses: "127.0.0.1", unix_socket_directories: "" };
  Object.assign(settings, { synchronous_commit: "off", autovacuum: "off" });
  const args = ["-D", folder, ...Object.entries(settings).flatMap(([key, value]) => ["-c", `${key}=${value}`])];
  let stop;
  let databases = 0;
  const server = {
    admin,
    port,
    async start() {
      const isReady = () => sql(admin, "SELECT 1").catch(() => false);
      stop = await daemon(program("postgres", "postgresql"), args, { ...options, isReady, lastSignal: "SIGQUIT" });
    },
    /** As a crash: nothing is flushed, and the next start replays the log. */
    crash: () => stop("SIGQUIT"),
    async database() {
      const name = `relay${++databases}`;
      await sql(admin, `CREATE DATABASE ${name} OWNER relay`);
      return `postgres://relay:${PASSWORD}@127.0.0.1:${port}/${name}`;
    },
  };
  await server.start();
  await sql(admin, `SET synchronous_commit = on; CREATE USER relay PASSWORD '${PASSWORD}'`);
  return server;
}

/** Runs the example in docs/cluster.md, with its address and its `server` lines replaced. Gives the port. */
export async function startHaproxy(t, servers) {
  const page = readFileSync(new URL("../../docs/cluster.md", import.meta.url), "utf8");
  const [port, file] = [await freePort(), join(tempDir(), "haproxy.cfg")];
  const config = /```haproxy\n(.*?)```/s
    .exec(page)[1]
    .replace(/bind .*/, `bind 127.0.0.1:${port}`)
    .replace(/maxconn \d+/, "maxconn 200")
    .replace(/^ *server .*\n/gm, "");
  writeFileSync(file, config + servers.map((line, i) => `    server node${i} ${line}\n`).join(""));
  const isReady = () => accepts(port);
  const stop = await daemon(program("haproxy", "haproxy"), ["-db", "-f", file], { isReady, lastSignal: "SIGKILL" });
  t.after(() => stop("SIGKILL"));
  return port;
}
