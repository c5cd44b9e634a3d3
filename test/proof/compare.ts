import { expect } from "vitest";
import type { Wire } from "../support/wire.ts";
import { Oracle, type Schema } from "./oracle.ts";

const flat = (byPath: Record<string, any[]>) =>
  Object.fromEntries(
    Object.entries(byPath).flatMap(([path, pairs]) =>
      pairs.map(([key, value]) => [`${path} ${JSON.stringify(key)}`, value]),
    ),
  );

/** Checks a connection's map and results against SQL, as of every commit so far. */
export async function expectEqualToSql(
  wire: Wire,
  schema: Schema,
  sql: Oracle["sql"],
  viewer: number | undefined,
  when: string,
) {
  await wire.settle();
  const oracle = new Oracle(schema, sql, viewer);
  for (const [resource, keys] of wire.fetched) await oracle.fetch(resource, [...keys.values()]);
  for (const { of, result } of wire.watches.values()) {
    const { ids, links = {}, aggregates = {}, ...figures } = result;
    const { rows: _, ...expected } = await oracle.watch(of);
    expect(
      {
        ids,
        links: flat(links),
        aggregates: flat(aggregates),
        figures: "next" in figures ? { next: figures.next !== null } : figures,
      },
      `viewer ${viewer}, ${when}: ${JSON.stringify(of)}`,
    ).toEqual(expected);
  }
  const held = [...wire.map]
    .filter(([, rows]) => rows.size > 0)
    .map(([resource, rows]) => [resource, Object.fromEntries(rows)]);
  expect(Object.fromEntries(held), `viewer ${viewer}'s map, ${when}`).toEqual(oracle.map);
  expect(wire.faults, when).toEqual([]);
}
