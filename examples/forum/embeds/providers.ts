import listed from "oembed-providers" with { type: "json" };

/** As in the `oembed-providers` package. */
export interface Provider {
  endpoints: { url: string; schemes?: string[] }[];
}

/** Whether `text` is `pattern`, in which `*` is any text. A regular expression would backtrack on a hostile link. */
function fits(text: string, pattern: string) {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return text === pattern;
  let at = text.startsWith(first) ? first.length : -1;
  for (const part of rest) {
    const found = at < 0 ? -1 : text.indexOf(part, at);
    at = found < 0 ? -1 : found + part.length;
  }
  return at >= 0 && text.length - last.length >= at && text.endsWith(last);
}

/** Gives the function from a link to the address at which its provider describes it, if it has one. */
export function endpointFinder(providers: readonly Provider[] = listed) {
  const routes = providers
    .flatMap(({ endpoints }) => endpoints)
    .flatMap(({ url, schemes = [] }) =>
      schemes.flatMap((scheme) => {
        // Host and path are matched apart, so that a `*` in the host cannot reach into the path.
        const [, host, path] = /^https?:\/\/([^/]+)(\/.*)$/.exec(scheme) ?? [];
        return host && path ? [{ url, host, path }] : [];
      }),
    );
  return (link: string) => {
    const given = URL.canParse(link) ? new URL(link) : undefined;
    if (!given || !/^https?:$/.test(given.protocol) || given.username) return undefined;
    const route = routes.find(
      ({ host, path }) =>
        [given.host, `www.${given.host}`].some((each) => fits(each, host)) && fits(given.pathname + given.search, path),
    );
    if (!route) return undefined;
    const endpoint = new URL(route.url.replace("{format}", "json"));
    endpoint.searchParams.set("url", link);
    endpoint.searchParams.set("format", "json");
    return endpoint;
  };
}
