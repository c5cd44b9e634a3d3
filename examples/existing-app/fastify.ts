import Fastify from "fastify";
import { serve } from "replenish/server";
import { app } from "./app.ts";
import { dataSource, findUser, Note } from "./database.ts";

await dataSource.initialize();

const web = Fastify();
web.post<{ Body: { text: string }; Headers: { "x-token"?: string } }>("/notes", async (request, reply) => {
  const user = await findUser(request.headers["x-token"]);
  if (!user) return reply.code(401).send();
  return dataSource.manager.save(Note, { text: request.body.text, ownerId: user.id });
});

const replenish = await serve(app, { database: dataSource, server: web.server, signals: false });
// Open sockets would keep Fastify from closing, so Replenish closes first.
web.addHook("preClose", () => replenish.close());
web.addHook("onClose", () => dataSource.destroy());
process.once("SIGTERM", () => void web.close());

await web.listen({ port: Number(process.env.PORT ?? 3000), host: "127.0.0.1" });
console.log(`Listening on ${replenish.url}`);
