// Asks a provider about one link, and makes its answer safe to show.
import sanitize from "sanitize-html";
import { z } from "zod";
import { markdown } from "../markdown.ts";

const MOST_BYTES = 100_000;
const MOST_REDIRECTS = 3;

const description = z.object({
  type: z.string(),
  html: z.string().nullish(),
  url: z.string().nullish(),
  title: z.string().nullish(),
});

const ALLOWED: sanitize.IOptions = {
  allowedTags: ["a", "blockquote", "br", "iframe", "img", "p"],
  allowedAttributes: {
    a: ["href", "rel"],
    img: ["src", "alt"],
    iframe: ["src", "title", "sandbox", "loading", "allowfullscreen"],
  },
  allowedSchemes: ["https"],
  transformTags: {
    a: sanitize.simpleTransform("a", { rel: "nofollow ugc noopener" }),
    iframe: sanitize.simpleTransform("iframe", {
      sandbox: "allow-scripts allow-same-origin allow-popups",
      loading: "lazy",
    }),
  },
  // A relative frame would be one of the forum's own pages.
  exclusiveFilter: ({ tag, attribs }) => (tag === "iframe" || tag === "img") && !attribs.src?.startsWith("https://"),
};

const siteOf = ({ hostname }: URL) => hostname.replace(/^www\./, "");

/**
 * A redirect must not lead the forum to another server, such as one on its private network. So it leaves its origin
 * only for HTTPS on the same host, with or without `www.`, where a certificate shows that it is still the provider.
 */
export const mayFollow = (from: URL, to: URL) =>
  to.origin === from.origin || (to.protocol === "https:" && siteOf(to) === siteOf(from));

async function download(endpoint: URL, signal: AbortSignal, redirects = 0): Promise<string> {
  const response = await fetch(endpoint, { signal, redirect: "manual", headers: { accept: "application/json" } });
  if (response.status !== 200) {
    await response.body?.cancel();
    const location = response.headers.get("location");
    const next = location && new URL(location, endpoint);
    if (!next || !mayFollow(endpoint, next) || redirects === MOST_REDIRECTS)
      throw new Error(`status ${response.status}`);
    return download(next, signal, redirects + 1);
  }
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of response.body as unknown as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > MOST_BYTES) throw new Error("too large");
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}

/** The HTML to embed, or "" where the link stays a plain one. */
export async function embedHtml(endpoint: URL, timeoutMs: number) {
  try {
    const { type, html, url, title } = description.parse(
      JSON.parse(await download(endpoint, AbortSignal.timeout(timeoutMs))),
    );
    const { escapeHtml } = markdown.utils;
    const photo = `<img src="${escapeHtml(url ?? "")}" alt="${escapeHtml(title ?? "")}">`;
    return sanitize(type === "photo" ? photo : (html ?? ""), ALLOWED).trim();
  } catch {
    return "";
  }
}
