// Dumps hold whatever people pasted into their posts, including characters that XML forbids.

/** A run of references, so that the two halves of a character are seen together, or one forbidden character. */
const SUSPECT = /(?:&#(?:x[\da-fA-F]+|\d+);)+|[^\t\n\r -\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;

const isAllowed = (code: number) =>
  [0x9, 0xa, 0xd].includes(code) ||
  (code >= 0x20 && code <= 0xd7ff) ||
  (code >= 0xe000 && code <= 0xfffd) ||
  (code >= 0x10000 && code <= 0x10ffff);

/** The code points of a run of references. Some writers give an emoji as its UTF-16 halves: `&#xD83D;&#xDE00;`. */
function codePointsOf(references: string) {
  const codes = references.match(/[x\da-f]+/gi)!.map((digits) => Number(`0${digits}`));
  const text = codes.map((code) => String.fromCodePoint(code > 0x10ffff ? 0 : code)).join("");
  return Array.from(text, (character) => character.codePointAt(0)!);
}

/** Splits XML at each place where a forbidden character is left out, whether it was raw or a reference. */
export function splitAtForbidden(xml: string) {
  const marked = xml.replace(SUSPECT, (found) =>
    found.startsWith("&")
      ? codePointsOf(found)
          .map((code) => (isAllowed(code) ? `&#${code};` : "\0"))
          .join("")
      : "\0",
  );
  return marked.split("\0");
}

/** Where `xml` may end in part of a reference or in half a character, which the next piece of the file completes. */
export function startOfUnfinished(xml: string) {
  const end = xml.slice(-64);
  const [partial = ""] = /&#?x?[\da-f]*$|[\uD800-\uDBFF]$/i.exec(end) ?? [];
  const [reference = ""] = /&#(x[\da-f]+|\d+);$/i.exec(end.slice(0, end.length - partial.length)) ?? [];
  const [code = 0] = reference ? codePointsOf(reference) : [];
  const isFirstHalf = code >= 0xd800 && code <= 0xdbff;
  return xml.length - partial.length - (isFirstHalf ? reference.length : 0);
}
