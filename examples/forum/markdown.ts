import MarkdownIt from "markdown-it";

/** Shared by the server and the page's preview. HTML in the source stays text. */
export const markdown = new MarkdownIt({ html: false, linkify: true, breaks: true });
