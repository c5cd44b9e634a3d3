import type { Transaction } from "../database/write/transaction.ts";

/** Who is asking. An app may add what its rules and mutations need. */
export interface Viewer {
  /** Who it is. `7` and `"7"` are the same viewer. */
  readonly id: string | number;
  /** When the viewer's connections lose their rights, in milliseconds since the epoch. Default: never. */
  readonly expiresAt?: number;
  readonly [other: string]: unknown;
}

/**
 * Gives the viewer that a token stands for. Returning nothing, or throwing, refuses the token. After an error that
 * shows a database or service to be down, the client tries again instead.
 *
 * @example
 * const authenticate: Authenticate = (token, { transaction }) =>
 *   transaction(async ({ db }) => {
 *     const login = await db.findOneBy(Logins, { token });
 *     return login && { id: login.user_id };
 *   });
 */
export type Authenticate = (
  token: string,
  context: { transaction: Transaction },
) => Viewer | null | undefined | Promise<Viewer | null | undefined>;

/** Ids that look alike are the same viewer: a token says "7" where a table says 7. */
export const viewerKey = (id: Viewer["id"] | undefined): string => (id === undefined ? "" : `:${id}`);
