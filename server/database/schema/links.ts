// The two columns of a join can differ in collation or type. They are then compared as the referenced one is,
// as a foreign key does, and from whichever side the join is followed.
import type { Column } from "./model.ts";

export interface Link {
  foreign: Column;
  referenced: Column;
}

const links = new WeakMap<readonly Column[], readonly Link[]>();

/** Notes that these two lists are the sides of one hop. */
export function noteLinks(foreign: readonly Column[], referenced: readonly Column[]): void {
  const pairs = foreign.map((column, i) => ({ foreign: column, referenced: referenced[i]! }));
  links.set(foreign, pairs).set(referenced, pairs);
}

/** One link for each of `columns`, if that is the very list that a hop has as its `from` or `to`. */
export const linksOf = (columns: readonly Column[]): readonly Link[] | undefined => links.get(columns);
