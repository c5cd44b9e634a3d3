// One system's server: server.js MODULE DATABASE [RELEASE]. It answers its parent's questions about itself.
import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";

const [module, database] = process.argv.slice(2) as [string, string];
const { start } = (await import(`./${module}.js`)) as { start: (server: Server, database: string) => unknown };
const server = createServer();
await start(server, database);
await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }), "listening");

process.on("disconnect", () => process.exit());
process.on("message", (question) => {
  if (question === "memory") for (let i = 0; i < 3; i++) gc!();
  const { user, system: kernel } = process.cpuUsage();
  const { heapUsed, external, rss } = process.memoryUsage();
  process.send!({ cpuUs: user + kernel, live: heapUsed + external, rss });
});
process.send!((server.address() as AddressInfo).port);
