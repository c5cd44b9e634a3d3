import MarkdownIt from "markdown-it";

/** Shared by the server and the page's preview. HTML in the source stays text. */
export const markdown = new MarkdownIt({ html: false, linkify: true, breaks: true });

/** The distinct links of a post, but not the addresses in its code. */
export function linksIn(body: string) {
  const inline = markdown.parse(body, {}).flatMap((token) => token.children ?? []);
  return [...new Set(inline.flatMap((token) => (token.type === "link_open" ? [String(token.attrGet("href"))] : [])))];
}
