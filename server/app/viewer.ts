import type { Transaction } from "../database/write/transaction.ts";

/** Who is asking. An app may add what its rules and mutations need. */
export interface Viewer {
  readonly id: string | number;
  /** When the viewer's connections lose their rights, in milliseconds since the epoch. */
  readonly expiresAt?: number;
  readonly [other: string]: unknown;
}

/** Gives the viewer that a token stands for. Returning nothing, or throwing, refuses the token. */
export type Authenticate = (
  token: string,
  context: { transaction: Transaction },
) => Viewer | null | undefined | Promise<Viewer | null | undefined>;

/** Ids that look alike are the same viewer: a token says "7" where a table says 7. */
export const viewerKey = (id: Viewer["id"] | undefined): string => (id === undefined ? "" : `:${id}`);
