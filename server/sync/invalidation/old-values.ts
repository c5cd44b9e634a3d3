import type { Changes, Image, LoggedChange } from "../../database/capture/change-log.ts";
import type { Tuple } from "../../database/read/reader.ts";
import type { Snapshot } from "../../database/read/snapshot.ts";
import type { Table } from "../../database/schema/model.ts";
import type { Route } from "./dependencies.ts";

const MOST_ROWS = 2000;

/**
 * The log says that a project was updated, but not whether its `private` flag was. This reads such columns from both
 * snapshots into the changes' images. What it cannot read stays unknown, and then counts as changed.
 */
export async function readOldAndNewValues(
  table: Table,
  wanted: readonly { route: Route; changes: readonly LoggedChange[] }[],
  { snapshot, previous }: { snapshot: Snapshot; previous: Snapshot | undefined },
): Promise<void> {
  const updates = new Set<LoggedChange>();
  for (const { route, changes } of wanted) {
    for (const change of changes) {
      const { before, after } = change;
      if (before && after && route.columns.some(({ index }) => before[index] === undefined)) updates.add(change);
    }
  }
  if (!previous || updates.size === 0 || updates.size > MOST_ROWS) return;

  const columns = [...new Set(wanted.flatMap(({ route }) => route.columns))].filter((column) => !column.logged);
  const read = (from: Snapshot, images: readonly Image[]) => {
    const keys = images.map((image) => table.key.map(({ index }) => image[index]) as Tuple);
    return from.rows(table, table.key, keys, true, columns).catch(() => []);
  };
  const befores = Array.from(updates, ({ before }) => before!);
  const afters = Array.from(updates, ({ after }) => after!);
  const [oldRows, newRows] = await Promise.all([read(previous, befores), read(snapshot, afters)]);
  befores.forEach((before, i) => {
    const [oldRow, newRow] = [oldRows[i], newRows[i]];
    if (!oldRow || !newRow) return;
    columns.forEach(({ index }, j) => {
      before[index] = oldRow[j];
      afters[i]![index] = newRow[j];
    });
  });
}

/** The changes of several cycles as one, with only what the log said: values read at those cycles' snapshots are left out. */
export function loggedOnly(cycles: readonly Changes[]): Changes {
  const merged: Changes = new Map();
  for (const [table, changed] of cycles.flatMap((changes) => [...changes])) {
    const known = merged.get(table) ?? [];
    if (changed === "all" || known === "all") {
      merged.set(table, "all");
      continue;
    }
    const strip = (image: Image | undefined) =>
      image?.map((value, i) => (table.columns[i]!.logged ? value : undefined));
    for (const { before, after } of changed) known.push({ before: strip(before), after: strip(after) });
    merged.set(table, known);
  }
  return merged;
}
