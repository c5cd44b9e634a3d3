import sanitize from "sanitize-html";
import type { Post, User } from "../data/entities.ts";
import { markdown } from "../markdown.ts";

/** `source` is where an imported post came from, and so what its relative addresses mean. */
function safe(html: string, source: string | null) {
  const absolute = (address = "") =>
    source && URL.canParse(address, source) ? new URL(address, source).href : address;
  return sanitize(html, {
    allowedTags: [...sanitize.defaults.allowedTags, "img", "del", "strike"],
    allowedAttributes: { a: ["href", "title", "rel"], img: ["src", "alt", "title"], ol: ["start"] },
    allowedSchemes: ["http", "https", "mailto"],
    transformTags: {
      a: (tagName, attribs) => ({
        tagName,
        attribs: { ...attribs, href: absolute(attribs.href), rel: "nofollow ugc noopener" },
      }),
      // The pages' policy lets in no image over plain HTTP.
      img: (tagName, attribs) => ({
        tagName,
        attribs: { ...attribs, src: absolute(attribs.src).replace(/^http:/, "https:") },
      }),
    },
  });
}

/** The licence of an imported post asks for credit wherever it is shown, so the credit is part of its HTML. */
function credit({ source_url, license }: Post) {
  if (!source_url) return "";
  const { escapeHtml } = markdown.utils;
  const version = /^CC BY-SA (\d\.\d)$/.exec(license ?? "")?.[1];
  const terms = version
    ? `<a href="https://creativecommons.org/licenses/by-sa/${version}/">${license}</a>`
    : escapeHtml(license ?? "CC BY-SA");
  return safe(`<footer>From <a href="${escapeHtml(source_url)}">Stack Exchange</a>, under ${terms}</footer>`, null);
}

export const bodyHtml = (post: Post) =>
  safe(post.format === "html" ? post.body : markdown.render(post.body), post.source_url) + credit(post);

/** An initial on a colour, drawn from public fields only. */
export function avatarUrl({ id, name }: User) {
  const initial = /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? "?";
  const svg =
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><path d="M0 0h8v8H0z" fill="hsl(${(id * 137) % 360} 45% 38%)"/>` +
    `<text x="4" y="5.4" font-size="4" font-family="sans-serif" text-anchor="middle" fill="#fff">${initial}</text></svg>`;
  return `data:image/svg+xml;base64,${Buffer.from(svg).toString("base64")}`;
}
