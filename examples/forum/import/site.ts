import { basename } from "node:path";

const MOST_LINKS = 10_000;
const LINK = /href="https?:\/\/([a-z\d.-]+)\/questions\/(\d+)\/([a-z\d-]+)/g;

const letters = (text: string) =>
  text
    .toLowerCase()
    .replace(/[^a-z\d]/g, "")
    .slice(0, 12);

/** A dump does not name its site. Its folder may, or else the links from its questions to each other do. */
export class SiteGuess {
  readonly #titles = new Map<number, string>();
  readonly #links: { host: string; id: number; title: string }[] = [];

  see(id: number, title: string | undefined, body: string) {
    if (title !== undefined) this.#titles.set(id, letters(title));
    for (const [, host, to, slug] of this.#links.length < MOST_LINKS ? body.matchAll(LINK) : [])
      this.#links.push({ host: host!, id: Number(to), title: letters(slug!) });
  }

  best(folder: string) {
    if (/^([a-z\d-]+\.)+(com|net)$/.test(basename(folder))) return `https://${basename(folder)}`;
    const votes = new Map<string, number>();
    for (const { host, id, title } of this.#links)
      if (this.#titles.get(id) === title) votes.set(host, (votes.get(host) ?? 0) + 1);
    const [host] = [...votes].sort(([, a], [, b]) => b - a)[0] ?? [];
    return host && `https://${host}`;
  }
}
