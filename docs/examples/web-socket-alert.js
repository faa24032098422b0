import { readFileSync } from "node:fs";
import WebSocket from "ws";

const [url, tokenFile, to, text] = process.argv.slice(2);
const token = readFileSync(tokenFile, "utf8").trim();
const ws = new WebSocket(url, { headers: { authorization: `Bearer ${token}` } });
ws.on("open", () => ws.send(JSON.stringify({ jsonrpc: "2.0", id: 1, method: "send", params: { to, text } })));
ws.on("message", (data) => {
  const { result, error } = JSON.parse(data);
  console.log(result?.state ?? error.message);
  ws.close();
});
