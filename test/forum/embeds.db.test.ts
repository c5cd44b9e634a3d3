import type { ServerResponse } from "node:http";
import { expect, test } from "vitest";
import { mayFollow } from "../../examples/forum/embeds/oembed.ts";
import { endpointFinder } from "../../examples/forum/embeds/providers.ts";
import { mockHttpsServer } from "./https.ts";
import { forumWithThread, mockServer } from "./support.ts";

const video = JSON.stringify({
  type: "video",
  html: '<iframe src="https://player.example/1" onload="x()"></iframe><script>x()</script>',
});
const link = (name: string) => `https://www.videos.example/${name}`;

/** A provider that answers by the last part of the link. */
async function withProvider(answers: Record<string, (response: ServerResponse) => unknown>, timeoutMs?: number) {
  const asked: string[] = [];
  const url = await mockServer((request, response) => {
    const name = new URL(request.url!, "http://mock").searchParams.get("url")!.split("/").at(-1)!;
    asked.push(name);
    answers[name]!(response);
  });
  const providers = [{ endpoints: [{ url: `${url}/oembed.{format}`, schemes: ["https://*.videos.example/*"] }] }];
  const forum = await forumWithThread({ embeds: { providers, timeoutMs } });
  await forum.owner.fetch({ posts: [2, 3] });
  const post = (body: string) => forum.owner.mutate("create_post", { thread_id: 1, body });
  return { ...forum, asked, post, embeds: (id: number) => forum.owner.get("posts", id)!.oembeds };
}

test("an embed arrives after the post, sandboxed, is cached, and goes with its link", async () => {
  let answer: (() => void) | undefined;
  const { owner, asked, post, embeds } = await withProvider({ a: (response) => (answer = () => response.end(video)) });
  await post(`See ${link("a")} but not \`${link("code")}\` or https://other.example/www.videos.example/b`);
  const before = owner.get("posts", 2)!;
  expect(before.oembeds).toEqual([]);
  await expect.poll(() => answer).toBeDefined();
  answer!();
  const html =
    '<iframe src="https://player.example/1" sandbox="allow-scripts allow-same-origin allow-popups" loading="lazy"></iframe>';
  await expect.poll(() => owner.get("posts", 2)).toEqual({ ...before, oembeds: [[link("a"), html]] });

  await post(link("a"));
  await expect.poll(() => embeds(3)).toHaveLength(1);
  expect(asked).toEqual(["a"]);
  await owner.mutate("edit_post", { id: 2, body: "No link" });
  expect(embeds(2)).toEqual([]);
});

test("a provider that hangs, says too much, redirects elsewhere or frames the forum leaves a plain link", async () => {
  let followed = false;
  const elsewhere = await mockServer((_, response) => ((followed = true), response.end(video)));
  const answers = {
    hangs: () => {},
    large: (response) => response.end(video + " ".repeat(200_000)),
    moved: (response) => response.writeHead(302, { location: elsewhere }).end(),
    frames: (response) => response.end(JSON.stringify({ type: "rich", html: '<iframe src="/account"></iframe>' })),
    photo: (response) => response.end(JSON.stringify({ type: "photo", url: 'https://img.example/a" onerror="x' })),
  };
  const { post, embeds } = await withProvider(answers, 1000);
  await post(Object.keys(answers).map(link).join(" "));
  await expect
    .poll(() => embeds(2))
    .toEqual([[link("photo"), '<img src="https://img.example/a&quot; onerror=&quot;x" alt="" />']]);
  expect(followed).toBe(false);
});

test("a provider is followed to its own HTTPS address, but not to another host, back to HTTP, or in circles", async () => {
  const plain = await mockServer((_, response) => response.end(video));
  const secure = await mockHttpsServer(({ url }, response) => {
    const location = { "/moved": "/video", "/back": plain, "/circle": "/circle" }[url!];
    if (location) response.writeHead(308, { location }).end();
    else response.end(video);
  });
  const to = (location: string) => (response: ServerResponse) => response.writeHead(301, { location }).end();
  const answers = {
    secure: to(`${secure}/video`),
    moved: to(`${secure}/moved`),
    other: to(`${secure.replace("127.0.0.1", "localhost")}/video`),
    back: to(`${secure}/back`),
    circle: to(`${secure}/circle`),
  };
  const { post, embeds } = await withProvider(answers);
  await post(Object.keys(answers).map(link).join(" "));
  await expect.poll(() => embeds(2).map(([url]) => url)).toEqual([link("secure"), link("moved")]);
});

test.each([
  ["http://videos.example/a", "https://www.videos.example/a", true],
  ["https://www.videos.example/a", "https://videos.example/a", true],
  ["http://videos.example/a", "http://www.videos.example/a", false],
  ["https://videos.example/a", "https://inside.videos.example/a", false],
  ["https://videos.example/a", "https://videos.example.other.example/a", false],
])("a redirect from %s to %s is followed: %s", (from, to, followed) => {
  expect(mayFollow(new URL(from), new URL(to))).toBe(followed);
});

test("an answer may start with a byte-order mark", async () => {
  const { post, embeds } = await withProvider({ a: (response) => response.end(`\uFEFF${video}`) });
  await post(link("a"));
  await expect.poll(() => embeds(2)).toHaveLength(1);
});

test("links are matched against the published list of providers", () => {
  const endpointOf = endpointFinder();
  expect(endpointOf("https://vimeo.com/1")?.href).toBe(
    "https://vimeo.com/api/oembed.json?url=https%3A%2F%2Fvimeo.com%2F1&format=json",
  );
  expect(endpointOf("https://www.youtube.com/watch?v=1")?.host).toBe("www.youtube.com");
  for (const other of [
    "https://example.com/a.youtube.com/watch",
    "https://vimeo.com.example.com/1",
    "https://vimeo.com@example.com/1",
  ])
    expect(endpointOf(other)).toBeUndefined();
});
