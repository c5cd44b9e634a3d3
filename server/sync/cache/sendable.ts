// What every transport can send and every client can parse: JSON of bounded depth, with well-formed Unicode.

/** JSON.stringify and Socket.IO recurse, and overflow the stack a few thousand levels down. */
const DEEPEST = 1000;

const HALF_PAIR = /\p{Surrogate}/gu;
const ESCAPED_SURROGATE = /\\ud[89a-f]/i;
/** In JSON text: a whole surrogate pair, half of one, or any other escape. */
const ESCAPE = /\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)/gi;

/** Many languages' JSON parsers refuse half of a surrogate pair, such as cutting a string inside an emoji leaves. */
export const wellFormed = (text: string): string => text.replace(HALF_PAIR, "\ufffd");

function checkDepth(value: unknown): void {
  let level = [value];
  for (let depth = 0; level.length > 0; depth++) {
    const next: unknown[] = [];
    for (const item of level) {
      if (typeof item !== "object" || item === null) continue;
      if (depth === DEEPEST) throw new Error(`it is nested over ${DEEPEST} deep`);
      for (const inner of Object.values(item)) if (typeof inner === "object") next.push(inner);
    }
    level = next;
  }
}

/** Parses JSON text. It throws if the value is too deep to send. */
export function parseSendable(text: string): unknown {
  const mended = ESCAPED_SURROGATE.test(text)
    ? text.replace(ESCAPE, (escape, half?: string) => (half ? "\ufffd" : escape))
    : text;
  const value: unknown = JSON.parse(mended);
  if (text.length > 2 * DEEPEST) checkDepth(value);
  return value;
}

/** The value of a JSON column, given also what it was decoded from. It throws if the value is too deep to send. */
export function sendableJson(value: unknown, stored: unknown): unknown {
  // Text that is not JSON is passed on as it is.
  if (value === stored) return value;
  if (typeof stored === "string" && ESCAPED_SURROGATE.test(stored)) return parseSendable(stored);
  if (Array.isArray(stored)) return (value as unknown[]).map((item, i) => sendableJson(item, stored[i]));
  if (typeof stored === "string" && stored.length > 2 * DEEPEST) checkDepth(value);
  return value;
}

export const jsonBytes = (value: unknown): number => Buffer.byteLength(JSON.stringify(value));
