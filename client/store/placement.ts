// Guesses what optimistic changes do to one list: the rows of a page, or one parent's children.
import { keyText, type Key, type Row } from "../../shared/keys.ts";
import type { RowOrder } from "./evaluate.ts";
import type { Move, Moves } from "./moves.ts";

/** The part of all matching rows that a list shows. */
export interface ListWindow {
  /** The most rows that it has. */
  size?: number | undefined;
  /** Whether there may be rows before its first, and after its last. */
  hasBefore?: boolean;
  hasAfter?: boolean;
}

export interface ListSort {
  order: RowOrder;
  /** Whether the first sort field is descending. */
  descending: boolean;
  /** A listed row as the server has it. */
  rowOf: (key: Key) => Row | undefined;
}

/** A row that has to be put in among those that stay. */
interface Arrival {
  key: Key;
  move: Move;
  /** How many of those that stay come before it. */
  slot: number;
}

/** `countChange` is by how much the number of all matching rows changes, as far as that is known. */
export function place(
  ids: readonly Key[],
  moves: Moves | undefined,
  { order, descending, rowOf }: ListSort,
  { size, hasBefore, hasAfter }: ListWindow,
): { keys: readonly Key[]; countChange: number } {
  if (!moves) return { keys: ids, countChange: 0 };
  const staying: Key[] = [];
  const arrivals: Arrival[] = [];
  /** Rows whose place is the app's choice, or is not known. They push no other row out. */
  const edges = { start: [] as Move[], end: [] as Move[], nowhere: [] as Move[] };
  const listed = new Set<Move>();
  let countChange = 0;

  function orderTo(row: Row, key: Key | undefined): number | undefined {
    const other = key === undefined ? undefined : rowOf(key);
    return other && order(row, other);
  }

  function slotOf(row: Row): number | undefined {
    let [low, high] = [0, staying.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const side = orderTo(row, staying[middle]);
      if (side === undefined) return undefined;
      if (side < 0) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  for (const key of ids) {
    const move = moves.get(keyText(key));
    if (move) listed.add(move);
    if (move?.is === false) countChange--;
    else if (move?.before && order(move.before, move.after!) !== 0) arrivals.push({ key, move, slot: staying.length });
    else staying.push(key);
  }
  // A row that moves past an edge stays at that edge, as it is not known whether another takes its place.
  for (const arrival of arrivals) arrival.slot = slotOf(arrival.move.after!) ?? arrival.slot;

  for (const move of moves.values()) {
    if (listed.has(move)) continue;
    const { text, after, was, is, at } = move;
    if (was !== undefined && is !== undefined) countChange += Number(is) - Number(was);
    if (at) edges[at].push(move);
    if (at || !is) continue;
    const slot = slotOf(after!);
    if (slot === undefined) {
      // A row that joins is taken to sort last: first in a descending order, and otherwise at the very end.
      if (was === false && !(descending ? hasBefore : hasAfter)) edges[descending ? "start" : "end"].push(move);
      continue;
    }
    const isBefore = hasBefore && slot === 0 && (orderTo(after!, ids[0]) ?? -1) < 0;
    const isAfter = hasAfter && slot === staying.length && (orderTo(after!, ids.at(-1)) ?? 1) > 0;
    if (!isBefore && !isAfter) arrivals.push({ key: text, move, slot });
  }

  const byAge = (a: Move, b: Move) => a.rank - b.rank;
  const bySort = (a: Move, b: Move) => order(a.after!, b.after!) ?? (descending ? byAge(b, a) : byAge(a, b));
  arrivals.sort((a, b) => a.slot - b.slot || bySort(a.move, b.move));
  for (const [i, { key, slot }] of arrivals.slice(0, size).entries()) staying.splice(slot + i, 0, key);
  const keysAt = (edge: Move[]): Key[] => edge.sort(byAge).map(({ text }) => text);
  return { keys: keysAt(edges.start).reverse().concat(staying.slice(0, size), keysAt(edges.end)), countChange };
}
