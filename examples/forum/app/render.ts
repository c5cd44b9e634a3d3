import sanitize from "sanitize-html";
import type { Post, User } from "../data/entities.ts";
import { markdown } from "../markdown.ts";

const ALLOWED: sanitize.IOptions = {
  allowedTags: [...sanitize.defaults.allowedTags, "img", "del", "strike"],
  allowedAttributes: { a: ["href", "title", "rel"], img: ["src", "alt", "title"], ol: ["start"] },
  allowedSchemes: ["http", "https", "mailto"],
  transformTags: { a: sanitize.simpleTransform("a", { rel: "nofollow ugc noopener" }) },
};

/** The licence of an imported post asks for credit wherever it is shown, so the credit is part of its HTML. */
function credit({ source_url, license }: Post) {
  if (!source_url) return "";
  const { escapeHtml } = markdown.utils;
  const version = /^CC BY-SA (\d\.\d)$/.exec(license ?? "")?.[1];
  const terms = version
    ? `<a href="https://creativecommons.org/licenses/by-sa/${version}/">${license}</a>`
    : escapeHtml(license ?? "CC BY-SA");
  return sanitize(
    `<footer>From <a href="${escapeHtml(source_url)}">Stack Exchange</a>, under ${terms}</footer>`,
    ALLOWED,
  );
}

export const bodyHtml = (post: Post) =>
  sanitize(post.format === "html" ? post.body : markdown.render(post.body), ALLOWED) + credit(post);

/** An initial on a colour, drawn from public fields only. */
export function avatarUrl({ id, name }: User) {
  const initial = /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? "?";
  const svg =
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><path d="M0 0h8v8H0z" fill="hsl(${(id * 137) % 360} 45% 38%)"/>` +
    `<text x="4" y="5.4" font-size="4" font-family="sans-serif" text-anchor="middle" fill="#fff">${initial}</text></svg>`;
  return `data:image/svg+xml;base64,${Buffer.from(svg).toString("base64")}`;
}
