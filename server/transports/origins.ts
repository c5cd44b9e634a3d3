import type { IncomingMessage } from "node:http";

function parseUrl(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

/** Browsers name the page's origin. Other clients name none, and are no one's proxy, so they pass. */
export function originCheck(
  origins: readonly string[] = [],
  hosts?: readonly string[],
): (request: IncomingMessage) => boolean {
  const allowed = new Set(
    origins.map((origin) => {
      const url = origin === "*" ? undefined : parseUrl(origin);
      if (origin !== "*" && !url?.host)
        throw new Error(`"${origin}" is not an origin: write one like https://example.com`);
      return url ? `${url.protocol}//${url.host}` : origin;
    }),
  );
  return ({ headers: { origin, host = "" } }) => {
    if (hosts && !hosts.includes(parseUrl(`http://${host}`)?.hostname ?? "")) return false;
    if (origin === undefined || allowed.has("*") || allowed.has(origin)) return true;
    const page = parseUrl(origin);
    return page !== undefined && page.host !== "" && page.host === parseUrl(`${page.protocol}//${host}`)?.host;
  };
}
