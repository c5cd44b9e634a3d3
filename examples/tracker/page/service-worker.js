// Keeps the page's own files, so that it opens with no network. Replenish keeps the data.
const CACHE = "tracker";

/** Saves the page with its script and styles, and drops those of earlier builds. */
async function save(page) {
  const assets = (await page.clone().text()).match(/\/assets\/[\w.-]+/g) ?? [];
  const cache = await caches.open(CACHE);
  await cache.addAll(assets);
  await cache.put("/", page);
  for (const request of await cache.keys()) {
    const { pathname } = new URL(request.url);
    if (pathname !== "/" && !assets.includes(pathname)) await cache.delete(request);
  }
}

const saved = (request) => caches.match(request, { ignoreVary: true });

async function openPage(event) {
  const page = await fetch(event.request).catch(() => Response.error());
  if (!page.ok) return (await saved("/")) ?? page;
  if (page.headers.get("content-type")?.startsWith("text/html")) event.waitUntil(save(page.clone()));
  return page;
}

addEventListener("install", (event) => event.waitUntil(fetch("/").then(save)));

addEventListener("fetch", (event) => {
  const { request } = event;
  if (request.mode === "navigate") event.respondWith(openPage(event));
  else if (new URL(request.url).pathname.startsWith("/assets/"))
    event.respondWith(saved(request).then((asset) => asset ?? fetch(request)));
});
