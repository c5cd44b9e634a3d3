import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { graphql } from "replenish/graphql";
import { phoenix, ReplenishError, serve } from "replenish/server";
import { Attempts } from "./accounts/attempts.ts";
import type { GitHubOptions } from "./accounts/github-api.ts";
import { githubRoutes } from "./accounts/github.ts";
import { linkRoutes } from "./accounts/links.ts";
import { passwordRoutes } from "./accounts/passwords.ts";
import { viewerOf } from "./accounts/sessions.ts";
import { forumApp } from "./app/index.ts";
import type { Forum } from "./context.ts";
import { addDemoContent } from "./data/demo.ts";
import { Secret } from "./data/internal.ts";
import { migrations } from "./data/migrations.ts";
import { readingSource } from "./data/source.ts";
import { embedder, type EmbedOptions } from "./embeds/index.ts";
import { fetch_home_data, firestormRoutes } from "./firestorm.ts";
import { onError } from "./http.ts";
import { compose } from "./mail/compose.ts";
import { startOutbox } from "./mail/outbox.ts";
import { mailTransport, type MailOptions } from "./mail/transport.ts";
import { unsubscribeRoutes } from "./mail/unsubscribe.ts";

export interface ForumOptions {
  database: string;
  port?: number;
  host?: string;
  /** Put the demo content into a new database. */
  demo?: boolean;
  /** The origin that people reach the forum at, if a proxy stands in front. */
  publicUrl?: string;
  pages?: Hono;
  github?: GitHubOptions;
  mail?: MailOptions;
  embeds?: EmbedOptions;
}

function routes(forum: Forum, { publicUrl, github, pages }: ForumOptions) {
  const attempts = new Attempts(publicUrl !== undefined);
  const api = new Hono()
    .use(
      bodyLimit({
        maxSize: 1_000_000,
        onError: () => Promise.reject(new ReplenishError("too_large", "a body may have 1 MB")),
      }),
    )
    .get("/ways-in", (c) => c.json({ github: github !== undefined }))
    .route("/", passwordRoutes(forum, attempts))
    .route("/", linkRoutes(forum, attempts))
    .route("/", github ? githubRoutes(forum, attempts, github) : new Hono())
    .route("/", unsubscribeRoutes(forum))
    .route("/v1", firestormRoutes(forum, attempts))
    .all("*", () => Promise.reject(new ReplenishError("not_found", "there is no such route")));
  return new Hono()
    .route("/api", api)
    .route("/", pages ?? new Hono())
    .onError(onError);
}

export async function serveForum(options: ForumOptions) {
  const { database, port, host, publicUrl, mail = {} } = options;
  const deliver = mailTransport(mail);
  const embed = embedder(options.embeds ?? {});
  const source = readingSource(database);

  // The app and the routes need the server that is about to be made from them. Early callers wait for it.
  let open!: (ready: { forum: Forum; http: Hono }) => void;
  const opened = new Promise<Parameters<typeof open>[0]>((resolve) => (open = resolve));
  const app = forumApp(
    async (token) => viewerOf((await opened).forum, token),
    async (post) => {
      const { forum } = await opened;
      forum.sendMail();
      await embed(forum, post);
    },
  );
  const handler = getRequestListener(async (request, env) => (await opened).http.fetch(request, env));
  const server = await serve(app, {
    database,
    port,
    host,
    migrations: migrations(options.demo ? addDemoContent : undefined),
    origins: publicUrl ? [publicUrl] : [],
    transports: [phoenix({ queries: { fetch_home_data } }), graphql()],
    handler: (request, response) => void handler(request, response),
    signals: false,
  });

  const read = (await source.initialize()).manager;
  const secret = Buffer.from((await read.findOneByOrFail(Secret, { name: "signing" })).value, "hex");
  const forum: Forum = { server, read, secret, publicUrl: publicUrl ?? server.url, sendMail: () => outbox.wake() };
  const outbox = startOutbox(forum, { ...mail, compose, deliver });
  open({ forum, http: routes(forum, options) });

  let closing: Promise<void> | undefined;
  async function close() {
    await outbox.stop();
    await server.close();
    await source.destroy();
  }
  return { url: server.url, close: () => (closing ??= close()) };
}
