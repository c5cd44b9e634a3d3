export type ViewerId = string | number | null;

/** Whose data something is. Only the server can say who a token stands for, so until it has, the token's mark serves. */
export interface Owner {
  viewer?: ViewerId;
  mark?: string;
}

/** A token says "7" where a table says 7. */
export const sameViewer = (a: ViewerId, b: ViewerId): boolean =>
  a === null || b === null ? a === b : String(a) === String(b);

export function sameOwner(a: Owner, b: Owner): boolean {
  if (a.viewer !== undefined && b.viewer !== undefined) return sameViewer(a.viewer, b.viewer);
  return a === b || (a.mark !== undefined && a.mark === b.mark);
}

function subjectOf(token: string): string | undefined {
  try {
    const claims = atob(token.split(".")[1]!.replaceAll("-", "+").replaceAll("_", "/"));
    const { iss, sub } = JSON.parse(claims) as Record<string, unknown>;
    return sub === undefined ? undefined : JSON.stringify([iss, sub]);
  } catch {
    return undefined;
  }
}

/** The same for two JWTs of one subject, and too short to give a token away: 32 bits of FNV-1a. */
export function markOf(token: string | null): string {
  if (token === null) return "";
  const subject = subjectOf(token);
  let hash = 0x811c9dc5;
  for (const character of subject ?? token) hash = Math.imul(hash ^ character.codePointAt(0)!, 0x01000193);
  return (subject ? "sub:" : "token:") + (hash >>> 0).toString(36);
}

/** Two tokens that name no subject may well be one user's. */
export function otherUser(a: string, b: string): boolean {
  return a !== b && (a === "" || b === "" || (a.startsWith("sub:") && b.startsWith("sub:")));
}

export const named = ({ viewer, mark }: Owner): boolean => viewer !== undefined || mark !== undefined;
