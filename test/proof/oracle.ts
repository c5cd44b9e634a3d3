// What a client should have, by the plainest SQL. It shares no code with the server, and is told the schema by hand.

interface Described {
  key: string[];
  /** Each published field, with some values that it may have. */
  fields: Record<string, unknown[]>;
  /** The read rule, as SQL. */
  rule?: (viewer: number) => string;
  /** `on` joins a row `from` to a related row `to`. */
  relations: Record<string, { resource: string; many?: boolean; on: (from: string, to: string) => string }>;
}

export type Schema = Record<string, Described>;

export const toOne = (resource: string, column: string, key = "id") => ({
  resource,
  on: (from, to) => `${from}."${column}" = ${to}."${key}"`,
});
export const toMany = (resource: string, column: string, key = "id") => ({
  ...toOne(resource, key, column),
  many: true,
});

export const literal = (value: unknown) =>
  typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : JSON.stringify(value);

const SIGNS = { eq: "=", ne: "<>", lt: "<", lte: "<=", gt: ">", gte: ">=" };

export class Oracle {
  /** The rows that the questions so far have given, by resource and by key as JSON. */
  readonly map: Record<string, Record<string, object>> = {};
  #aliases = 0;

  constructor(
    readonly schema: Schema,
    readonly sql: (text: string) => Promise<any[]>,
    readonly viewer = 0,
  ) {}

  async fetch(resource: string, keys: unknown[]) {
    if (keys.length > 0)
      await this.#select(resource, keys.map((key) => `(${this.#is(resource, "r", key)})`).join(" OR "));
  }

  /** A watch's `ids` and figures, its `links` as objects by parent, and its nested `rows`. */
  async watch({ resource, where = {}, search, sort, page = 1, per_page = 10, limit, include = {} }: any) {
    const { fields } = this.schema[resource]!;
    const texts = Object.keys(fields).filter((field) => typeof fields[field]![0] === "string");
    const words = search ? [{ or: texts.map((field) => ({ [field]: { contains: search } })) }] : [];
    const filter = this.#filter(resource, "r", { and: [where, ...words] });
    const total_count = Number(
      (await this.sql(`SELECT count(*) AS n FROM ${this.#visible(resource)} r WHERE ${filter}`))[0].n,
    );
    const rows = await this.#select(
      resource,
      filter,
      sort,
      limit ? `LIMIT ${limit}` : `LIMIT ${per_page} OFFSET ${(page - 1) * per_page}`,
    );
    const links = {};
    return {
      ids: rows.map((row) => this.#keyOf(resource, row)),
      figures: limit
        ? { next: total_count > limit }
        : { page, per_page, total_count, max_page: Math.ceil(total_count / per_page) },
      rows: await this.#nest(resource, rows, include, "", links),
      links,
    };
  }

  async #nest(resource: string, rows: any[], include: Record<string, any>, prefix: string, links: object) {
    const nested = rows.map((row) => ({ ...row }));
    for (const [name, { sort, limit, include: inner = {} }] of Object.entries(include)) {
      const relation = this.schema[resource]!.relations[name]!;
      for (const row of nested) {
        const key = this.#keyOf(resource, row);
        const related = `EXISTS (SELECT 1 FROM "${resource}" p WHERE ${this.#is(resource, "p", key)} AND ${relation.on("p", "r")})`;
        const found = await this.#select(relation.resource, related, sort, limit ? `LIMIT ${limit}` : "");
        if (found.length > 0)
          links[`${prefix}${name} ${JSON.stringify(key)}`] = found.map((each) => this.#keyOf(relation.resource, each));
        const children = await this.#nest(relation.resource, found, inner, `${prefix}${name}.`, links);
        row[name] = relation.many ? children : (children[0] ?? null);
      }
    }
    return nested;
  }

  async #select(resource: string, filter: string, sort: string[] = [], window = "") {
    const { key, fields } = this.schema[resource]!;
    const order = [...sort, ...key].flatMap((item) => {
      const value = this.#sortValue(resource, "r", item.replace("-", "").split("."));
      return [`(${value} IS NOT NULL)`, value].map((part) => (item.startsWith("-") ? `${part} DESC` : part));
    });
    const rows = await this.sql(
      `SELECT * FROM ${this.#visible(resource)} r WHERE ${filter} ORDER BY ${order.join()} ${window}`,
    );
    for (const row of rows) {
      for (const field in fields) if (typeof fields[field]![0] === "boolean") row[field] = Boolean(row[field]);
      (this.map[resource] ??= {})[JSON.stringify(this.#keyOf(resource, row))] = row;
    }
    return rows;
  }

  #visible(resource: string) {
    const { fields, rule } = this.schema[resource]!;
    return `(SELECT ${Object.keys(fields)
      .map((field) => `"${field}"`)
      .join()} FROM "${resource}" WHERE ${rule?.(this.viewer) ?? "1 = 1"})`;
  }

  #keyOf(resource: string, row) {
    const values = this.schema[resource]!.key.map((field) => row[field]);
    return values.length === 1 ? values[0] : values;
  }

  #is = (resource: string, alias: string, key: unknown) =>
    this.schema[resource]!.key.map((field, i) => `${alias}."${field}" = ${literal([key].flat()[i])}`).join(" AND ");

  #sortValue(resource: string, alias: string, [name, ...rest]: string[]): string {
    if (rest.length === 0) return `${alias}."${name}"`;
    const { resource: target, on } = this.schema[resource]!.relations[name!]!;
    const to = `a${this.#aliases++}`;
    return `(SELECT ${this.#sortValue(target, to, rest)} FROM ${this.#visible(target)} ${to} WHERE ${on(alias, to)})`;
  }

  #filter(resource: string, alias: string, where: Record<string, any>): string {
    const parts = Object.entries(where).map(([name, given]) => {
      if (name === "and" || name === "or")
        return given.map((part) => this.#filter(resource, alias, part)).join(` ${name} `);
      if (name === "not") return `NOT ${this.#filter(resource, alias, given)}`;
      const relation = this.schema[resource]!.relations[name];
      if (!relation) return comparison(`${alias}."${name}"`, given);
      const to = `a${this.#aliases++}`;
      const inner = this.#filter(relation.resource, to, given.some ?? given.none ?? given);
      return `${given.none ? "NOT" : ""} EXISTS (SELECT 1 FROM ${this.#visible(relation.resource)} ${to} WHERE ${relation.on(alias, to)} AND ${inner})`;
    });
    return `(${parts.map((part) => `(${part})`).join(" AND ") || "1 = 1"})`;
  }
}

function comparison(column: string, given: unknown) {
  const [operator, value] = typeof given === "object" ? Object.entries<any>(given!)[0]! : ["eq", given];
  if (operator === "in") return `${column} IN (${value.map(literal).join()})`;
  if (operator === "is_null") return `${column} IS ${value ? "" : "NOT"} NULL`;
  if (operator in SIGNS) return `${column} ${SIGNS[operator]} ${literal(value)}`;
  return `lower(${column}) LIKE lower(${literal(`${operator === "contains" ? "%" : ""}${value}%`)})`;
}
