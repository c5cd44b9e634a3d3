import { createServer } from "node:http";
import express from "express";
import { serve } from "replenish/server";
import { app } from "./app.ts";
import { dataSource, findUser, Note } from "./database.ts";

await dataSource.initialize();

const web = express().use(express.json());
web.post("/notes", async (request, response) => {
  const user = await findUser(request.get("x-token"));
  if (!user) return void response.sendStatus(401);
  const { text } = request.body as { text: string };
  response.json(await dataSource.manager.save(Note, { text, ownerId: user.id }));
});

const server = createServer(web);
const replenish = await serve(app, { database: dataSource, server });
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => console.log(`Listening on ${replenish.url}`));
