import { Hono } from "hono";
import { compress } from "hono/compress";
import { secureHeaders } from "hono/secure-headers";
import { getMimeType } from "hono/utils/mime";
import { build, type Rolldown } from "vite";

const headers = secureHeaders({
  // Some embedded players refuse a frame that names no origin.
  referrerPolicy: "strict-origin",
  strictTransportSecurity: false,
  contentSecurityPolicy: {
    defaultSrc: ["'self'"],
    imgSrc: ["'self'", "data:", "https:"],
    frameSrc: ["https:"],
    objectSrc: ["'none'"],
    baseUri: ["'none'"],
    formAction: ["'self'"],
    frameAncestors: ["'none'"],
  },
});

/** Builds the single-page app in `root`, in memory, and gives the routes that serve it. */
export async function buildPages(root: string) {
  const { output } = (await build({
    root,
    configFile: false,
    logLevel: "error",
    define: { "process.env.NODE_ENV": '"production"' },
    oxc: { jsx: { development: false } },
    resolve: { tsconfigPaths: true },
    build: { write: false, modulePreload: false },
  })) as Rolldown.RolldownOutput;
  const files = new Map(
    output.map((file) => [
      `/${file.fileName}`,
      file.type === "chunk" ? file.code : Buffer.from(file.source).toString(),
    ]),
  );

  return new Hono()
    .use(headers, compress())
    .get("/assets/*", (c) => {
      const text = files.get(c.req.path);
      if (text === undefined) return c.notFound();
      return c.body(text, 200, {
        "content-type": getMimeType(c.req.path)!,
        "cache-control": "max-age=31536000, immutable",
      });
    })
    .get("*", (c) => c.html(files.get("/index.html")!, 200, { "cache-control": "no-cache" }));
}
