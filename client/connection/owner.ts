export type ViewerId = string | number | null;

/** Text where the token shows whose it is: a JWT's issuer and subject, or "" for no token. Otherwise a hash. */
export type TokenMark = string | number;

/** Whose data something is. Only the server can say who a token stands for, so until it has, the token's mark serves. */
export interface Owner {
  viewer?: ViewerId;
  mark?: TokenMark;
}

export function sameOwner(a: Owner, b: Owner): boolean {
  // A token says "7" where a table says 7.
  if (a.viewer !== undefined && b.viewer !== undefined) return a.viewer?.toString() === b.viewer?.toString();
  return a === b || (a.mark !== undefined && a.mark === b.mark);
}

export function markOf(token: string | null): TokenMark {
  if (token === null) return "";
  try {
    const claims = atob(token.split(".")[1]!.replaceAll("-", "+").replaceAll("_", "/"));
    const { iss, sub } = JSON.parse(claims) as Record<string, unknown>;
    if (sub !== undefined) return JSON.stringify([iss, sub]);
  } catch {
    // Not a JWT.
  }
  // 32 bits of FNV-1a are too few to give the token away.
  let hash = 0x811c9dc5;
  for (const character of token) hash = Math.imul(hash ^ character.charCodeAt(0), 0x01000193);
  return hash;
}

/** Two tokens that do not show whose they are may well be one user's. */
export const otherUser = (a: TokenMark | undefined, b: TokenMark | undefined): boolean =>
  a !== b && a !== undefined && b !== undefined && (typeof a === "string" || typeof b === "string");

export const named = ({ viewer, mark }: Owner): boolean => viewer !== undefined || mark !== undefined;
