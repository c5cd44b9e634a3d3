import sanitize from "sanitize-html";
import type { Post, User } from "../data/entities.ts";
import { markdown } from "../markdown.ts";

const ALLOWED: sanitize.IOptions = {
  allowedTags: [...sanitize.defaults.allowedTags, "img", "del", "strike"],
  allowedAttributes: { a: ["href", "title", "rel"], img: ["src", "alt", "title"], ol: ["start"] },
  allowedSchemes: ["http", "https", "mailto"],
  transformTags: { a: sanitize.simpleTransform("a", { rel: "nofollow ugc noopener" }) },
};

export const bodyHtml = ({ body, format }: Post) => sanitize(format === "html" ? body : markdown.render(body), ALLOWED);

/** An initial on a colour, drawn from public fields only. */
export function avatarUrl({ id, name }: User) {
  const initial = /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? "?";
  const svg =
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><path d="M0 0h8v8H0z" fill="hsl(${(id * 137) % 360} 45% 38%)"/>` +
    `<text x="4" y="5.4" font-size="4" font-family="sans-serif" text-anchor="middle" fill="#fff">${initial}</text></svg>`;
  return `data:image/svg+xml;base64,${Buffer.from(svg).toString("base64")}`;
}
