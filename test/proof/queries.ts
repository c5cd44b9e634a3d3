import type { Schema } from "./oracle.ts";
import type { Random } from "./random.ts";

/** Random questions about a schema. `sums` is the percentage that have aggregates, and `most` the size of a page. */
export function questions(schema: Schema, { int, pick, chance, some }: Random, { sums = 0, most = 5 } = {}) {
  const fieldOf = (resource: string) => pick(Object.entries(schema[resource]!.fields));
  const relationsOf = (resource: string) => Object.entries(schema[resource]!.relations);

  function comparison(resource: string) {
    const [field, values] = fieldOf(resource);
    const value = pick(values);
    if (chance(45) || typeof value === "boolean") return { [field]: value };
    const textual =
      typeof value === "string" ? [{ contains: value.slice(-1).toUpperCase() }, { starts_with: value[0] }] : [];
    const ranged = { [pick(["ne", "lt", "lte", "gt", "gte"])]: value };
    return { [field]: pick([ranged, ranged, { in: [value, pick(values)] }, { is_null: chance(30) }, ...textual]) };
  }

  function where(resource: string, depth = 2): object {
    const kind = depth === 0 ? 0 : int(0, 9);
    if (kind < 4) return comparison(resource);
    if (kind < 6) return { [pick(["and", "or"])]: [where(resource, depth - 1), where(resource, depth - 1)] };
    if (kind < 7) return { not: where(resource, depth - 1) };
    const [name, relation] = pick(relationsOf(resource));
    const inner = where(relation.resource, depth - 1);
    return { [name]: relation.many ? { [pick(["some", "some", "none"])]: inner } : inner };
  }

  function path(resource: string, depth = 2): string {
    const [name, relation] = pick(relationsOf(resource));
    return depth > 0 && !relation.many && chance(50)
      ? `${name}.${path(relation.resource, depth - 1)}`
      : fieldOf(resource)[0];
  }

  const sort = (resource: string) => some(0, 2, () => pick(["", "-"]) + path(resource));

  /** With `ownRows`, it may be of the resource's own rows, as in `totals`. */
  function aggregate(resource: string, ownRows = false) {
    const names: string[] = [];
    for (let crossings = pick([ownRows ? 0 : 1, ownRows ? 0 : 1, 1, 2]); crossings > 0; crossings--) {
      const [name, relation] = pick(
        relationsOf(resource).flatMap((each) => (each[1].many ? [each, each, each] : [each])),
      );
      names.push(name);
      resource = relation.resource;
    }
    const numbers = Object.entries(schema[resource]!.fields).filter(([, [value]]) => typeof value === "number");
    const kind = numbers.length > 0 ? pick(["count", "count", "sum", "sum", "avg", "min", "max"]) : "count";
    if (kind !== "count") names.push(pick(numbers)[0]);
    return { [kind]: names.join(".") || true, ...(chance(30) && { where: where(resource, 1) }) };
  }

  const aggregates = (resource: string, ownRows = false) =>
    Object.fromEntries(some(1, 2, () => aggregate(resource, ownRows)).map((each, i) => [`sum${i}`, each]));

  function sortAndAggregates(resource: string) {
    if (!chance(sums)) return { sort: sort(resource) };
    const by = chance(60) ? [pick(["sum0", "-sum0"])] : [];
    return {
      aggregate: aggregates(resource),
      sort: chance(70) ? [...by, ...sort(resource)] : [...sort(resource), ...by],
    };
  }

  function include(resource: string, depth = 2): object {
    const entries = some(0, depth, () => {
      const [name, { resource: target, many }] = pick(relationsOf(resource));
      return [
        name,
        {
          ...(many && { ...sortAndAggregates(target), ...(chance(70) && { limit: int(1, 3) }) }),
          ...(sums > 0 && chance(25) && { where: where(target, 1) }),
          include: include(target, depth - 1),
        },
      ];
    });
    return Object.fromEntries(entries);
  }

  function query() {
    const resource = pick(Object.keys(schema));
    const word = pick(fieldOf(resource)[1]);
    const rows = {
      resource,
      ...(chance(75) && { where: where(resource) }),
      ...(typeof word === "string" && chance(20) && { search: word[0] }),
    };
    if (chance(sums / 2)) {
      const group_by = [...new Set(some(0, 2, () => path(resource)))];
      return { ...rows, totals: { group_by, aggregate: aggregates(resource, true) } };
    }
    return {
      ...rows,
      ...sortAndAggregates(resource),
      ...(chance(35) ? { limit: int(1, most - 1) } : { page: pick([1, 1, 1, 2]), per_page: int(1, most) }),
      include: include(resource),
    };
  }

  function keys() {
    const [resource, { key, fields }] = pick(Object.entries(schema));
    const one = () => (key.length === 1 ? pick(fields[key[0]!]!) : key.map((field) => pick(fields[field]!)));
    return [resource, some(1, 4, one)] as const;
  }

  return { query, keys };
}
