import type { IncomingMessage } from "node:http";
import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import { TokenBucket } from "../sync/connections/token-bucket.ts";

const NAMES_REMEMBERED = 1000;
const NAME_LENGTH = 300;
/** A client can make up any number of origins, so after this many lines the log gets one a minute. */
const LINES_AT_ONCE = 20;

function parseUrl(text: string): URL | undefined {
  return URL.canParse(text) ? new URL(text) : undefined;
}

const ADVICE = {
  origin: "refused a page whose origin is not allowed: if it is yours, add it to `origins` (--origin for the command)",
  host: "refused a request for a host name that is not in `hosts`",
};

/** A browser tells a refused page only that it is offline, so the log has to say why. Each name is logged once. */
function refusalLog(log: Logger): (header: keyof typeof ADVICE, value: string) => void {
  const logged = new LRUCache<string, true>({ max: NAMES_REMEMBERED });
  const lines = new TokenBucket(LINES_AT_ONCE, 1 / 60);
  return (header, value) => {
    const name = value.slice(0, NAME_LENGTH);
    if (logged.get(`${header} ${name}`) || lines.level < 1) return;
    lines.spend(1);
    logged.set(`${header} ${name}`, true);
    log.warn({ [header]: name }, ADVICE[header]);
  };
}

/**
 * Tells whether a request may be answered. Browsers name the page's origin, which must be the server's own or a listed
 * one. Other clients name none, and pass: they carry no visitor's cookies or place in a network.
 */
export function originCheck(
  { origins = [], hosts }: { origins?: readonly string[]; hosts?: readonly string[] },
  log: Logger,
): (request: IncomingMessage) => boolean {
  const allowed = new Set(
    origins.map((origin) => {
      const url = origin === "*" ? undefined : parseUrl(origin);
      if (origin !== "*" && !url?.host)
        throw new Error(`"${origin}" is not an origin: write one like https://example.com`);
      return url ? `${url.protocol}//${url.host}` : origin;
    }),
  );
  const logRefusal = refusalLog(log);
  return ({ headers: { origin, host = "" } }) => {
    if (hosts && !hosts.includes(parseUrl(`http://${host}`)?.hostname ?? "")) {
      logRefusal("host", host);
      return false;
    }
    if (origin === undefined || allowed.has("*") || allowed.has(origin)) return true;
    const page = parseUrl(origin);
    if (page?.host && page.host === parseUrl(`${page.protocol}//${host}`)?.host) return true;
    logRefusal("origin", origin);
    return false;
  };
}
