// server.ts DATABASE: Zero's query API, with zero-cache as its child. It tells its parent the port for clients.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { mustGetQuery, type ReadonlyJSONValue } from "@rocicorp/zero";
import { handleQueryRequest } from "@rocicorp/zero/server";
import { queries, schema } from "./app.ts";

/** Nothing else listens in the benchmark's own network namespace. */
const PORT = 4848;

const api = createServer(async (request, response) => {
  // As for Replenish, a token is its user's id.
  const userID = request.headers.authorization!.replace("Bearer ", "");
  const answer = await handleQueryRequest({
    handler: (name, args) => mustGetQuery(queries, name).fn({ args, ctx: { user: Number(userID) } }),
    schema,
    userID,
    query: new URL(request.url!, "http://127.0.0.1").searchParams,
    body: (await json(request)) as ReadonlyJSONValue,
  });
  response.setHeader("content-type", "application/json").end(JSON.stringify(answer));
});
await once(api.listen(0, "127.0.0.1"), "listening");
const apiUrl = `http://127.0.0.1:${(api.address() as AddressInfo).port}`;

const folder = mkdtempSync(join(tmpdir(), "replenish-bench-zero-"));
const cache = spawn(process.execPath, [join(import.meta.dirname, "node_modules/.bin/zero-cache")], {
  cwd: folder,
  env: {
    NODE_ENV: "production",
    ZERO_UPSTREAM_DB: process.argv[2],
    ZERO_REPLICA_FILE: join(folder, "replica.db"),
    ZERO_PORT: String(PORT),
    ZERO_QUERY_URL: `${apiUrl}/query`,
    ZERO_MUTATE_URL: `${apiUrl}/mutate`,
    ZERO_ADMIN_PASSWORD: crypto.randomUUID(),
    ZERO_ENABLE_TELEMETRY: "false",
    ZERO_ENABLE_CRUD_MUTATIONS: "false",
    ZERO_LOG_LEVEL: "error",
  },
});
// Its workers complain as they are ended.
for (const output of [cache.stdout, cache.stderr])
  output.on("data", (text) => cache.killed || process.stderr.write(text));
cache.on("exit", () => {
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.exit();
});
// On this signal it ends its workers and itself at once.
for (const event of ["disconnect", "SIGINT", "SIGTERM"]) process.on(event, () => cache.kill("SIGQUIT"));

const answers = () =>
  fetch(`http://127.0.0.1:${PORT}/`).then(
    ({ ok }) => ok,
    () => false,
  );
while (!(await answers())) await sleep(200);
process.send!(PORT);
