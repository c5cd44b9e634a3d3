import { LRUCache } from "lru-cache";
import type { Forum } from "../context.ts";
import { Post } from "../data/entities.ts";
import { linksIn } from "../markdown.ts";
import { embedHtml } from "./oembed.ts";
import { endpointFinder, type Provider } from "./providers.ts";

const MOST_EMBEDS = 5;
const MINUTE = 60_000;

export interface EmbedOptions {
  providers?: readonly Provider[];
  timeoutMs?: number;
}

/** Gives the function that fills a post's `oembeds`. */
export function embedder({ providers, timeoutMs = 4000 }: EmbedOptions) {
  const endpointOf = endpointFinder(providers);
  const cache = new LRUCache<string, string>({
    max: 1000,
    ttl: 24 * 60 * MINUTE,
    async fetchMethod(endpoint, _, { options }) {
      const html = await embedHtml(new URL(endpoint), timeoutMs);
      if (!html) options.ttl = 5 * MINUTE;
      return html;
    },
  });

  return async ({ server }: Forum, { id, body }: Pick<Post, "id" | "body">) => {
    const asked: Promise<[string, string]>[] = [];
    for (const link of linksIn(body)) {
      const endpoint = asked.length < MOST_EMBEDS && endpointOf(link);
      if (endpoint) asked.push(cache.forceFetch(endpoint.href).then((html) => [link, html]));
    }
    const oembeds = (await Promise.all(asked)).filter(([, html]) => html);
    // Only while the body is the one that was read. An embed is no edit, so `updated_at` stays.
    if (oembeds.length > 0)
      await server.transaction(({ db }) => db.update(Post, { id, body }, { oembeds, updated_at: () => "updated_at" }));
  };
}
