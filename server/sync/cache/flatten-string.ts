/** V8 keeps a joined string as its pieces, and walks them at each use. Measuring it makes it one piece for good. */
export function flattenString(text: string): string {
  Buffer.byteLength(text);
  return text;
}
