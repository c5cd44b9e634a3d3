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

  /** A watch's `ids` and figures, its `links` and `aggregates` as objects by path and key, and its nested `rows`. */
  async watch(query: any) {
    const { resource, where = {}, search, page = 1, per_page = 10, limit, after, until, totals } = query;
    const { fields } = this.schema[resource]!;
    const texts = Object.keys(fields).filter((field) => typeof fields[field]![0] === "string");
    const words = search ? [{ or: texts.map((field) => ({ [field]: { contains: search } })) }] : [];
    let filter = this.#filter(resource, "r", { and: [where, ...words] });
    const found = { links: {}, aggregates: {} };
    if (totals)
      return { ids: [], figures: { groups: await this.#groups(resource, filter, totals) }, rows: [], ...found };

    if (after) filter += ` AND ${this.#sortsAfter(resource, query, after)}`;
    if (until) filter += ` AND NOT ${this.#sortsAfter(resource, query, until)}`;
    const total_count = Number(
      (await this.sql(`SELECT count(*) AS n FROM ${this.#visible(resource)} r WHERE ${filter}`))[0].n,
    );
    const window = until ? "" : limit ? `LIMIT ${limit}` : `LIMIT ${per_page} OFFSET ${(page - 1) * per_page}`;
    const rows = await this.#select(resource, filter, query, window);
    return {
      ids: rows.map((row) => this.#keyOf(resource, row)),
      figures:
        limit || until
          ? { next: until !== undefined || total_count > limit }
          : { page, per_page, total_count, max_page: Math.ceil(total_count / per_page) },
      rows: await this.#nest(resource, rows, query, "", found),
      ...found,
    };
  }

  async #nest(resource: string, rows: any[], { include = {}, aggregate }: any, path: string, found) {
    const nested = rows.map((row) => ({ ...row }));
    for (const row of aggregate ? nested : []) {
      const key = this.#keyOf(resource, row);
      const list = Object.entries(aggregate).map(([name, of]) => `${this.#aggregate(resource, "r", of)} AS "${name}"`);
      const [values] = await this.sql(
        `SELECT ${list.join()} FROM "${resource}" r WHERE ${this.#is(resource, "r", key)}`,
      );
      Object.assign(row, (found.aggregates[`${path} ${JSON.stringify(key)}`] = { ...values }));
    }
    for (const [name, given] of Object.entries<any>(include)) {
      const options = given === true ? {} : given;
      const relation = this.schema[resource]!.relations[name]!;
      const below = path === "" ? name : `${path}.${name}`;
      for (const row of nested) {
        const key = this.#keyOf(resource, row);
        const related = `EXISTS (SELECT 1 FROM "${resource}" p WHERE ${this.#is(resource, "p", key)} AND ${relation.on("p", "r")})`;
        const filter = `${related} AND ${this.#filter(relation.resource, "r", options.where ?? {})}`;
        const own = await this.#select(
          relation.resource,
          filter,
          options,
          options.limit ? `LIMIT ${options.limit}` : "",
        );
        if (own.length > 0)
          found.links[`${below} ${JSON.stringify(key)}`] = own.map((each) => this.#keyOf(relation.resource, each));
        const children = await this.#nest(relation.resource, own, options, below, found);
        row[name] = relation.many ? children : (children[0] ?? null);
      }
    }
    return nested;
  }

  /** Each sort field's value for the row `r`, and whether it is descending. */
  #sortFields(resource: string, { sort = [], aggregate = {} }: any): [value: string, descending: boolean][] {
    const rest = this.schema[resource]!.key.filter((field) => !sort.some((item) => item.replace("-", "") === field));
    return [...sort, ...rest].map((item) => {
      const name = item.replace("-", "");
      const value = aggregate[name]
        ? this.#aggregate(resource, "r", aggregate[name])
        : this.#sortValue(resource, "r", name.split("."));
      return [value, item.startsWith("-")];
    });
  }

  /** A result's `next` is a description of the sort, and then the last row's values. */
  #sortsAfter(resource: string, query: object, next: string) {
    const [, ...values] = JSON.parse(Buffer.from(next, "base64url").toString());
    const cases = this.#sortFields(resource, query).map(([field, descending], i) => {
      const [less, more] = descending ? [1, 0] : [0, 1];
      if (values[i] === null) return `WHEN ${field} IS NOT NULL THEN ${more}`;
      return `WHEN ${field} IS NULL OR ${field} < ${literal(values[i])} THEN ${less} WHEN ${field} > ${literal(values[i])} THEN ${more}`;
    });
    return `(CASE ${cases.join(" ")} ELSE 0 END = 1)`;
  }

  /** The joins from the row `alias` to what an aggregate is of, and the aggregate over them. */
  #measure(resource: string, alias: string, { where = {}, ...measure }: any) {
    const [kind, text] = Object.entries<any>(measure)[0]!;
    const names = text === true ? [] : text.split(".");
    const field = kind === "count" ? undefined : names.pop();
    const from: string[] = [];
    const conditions: string[] = [];
    for (const name of names) {
      const relation = this.schema[resource]!.relations[name]!;
      const to = `a${this.#aliases++}`;
      from.push(`${this.#visible(relation.resource)} ${to}`);
      conditions.push(relation.on(alias, to));
      [resource, alias] = [relation.resource, to];
    }
    conditions.push(this.#filter(resource, alias, where));
    const value = `${alias}."${field}"`;
    const sum = `CAST(sum(${value}) AS DOUBLE PRECISION)`;
    const select = { count: "CAST(count(*) AS INTEGER)", sum: `coalesce(${sum}, 0)`, avg: `${sum} / count(${value})` };
    return { select: select[kind] ?? `${kind}(${value})`, from, where: conditions.join(" AND ") };
  }

  #aggregate(resource: string, alias: string, of: unknown) {
    const { select, from, where } = this.#measure(resource, alias, of);
    return `(SELECT ${select} FROM ${from.join()} WHERE ${where})`;
  }

  async #groups(resource: string, filter: string, { group_by = [], aggregate }: any) {
    const fields = group_by.map((name) => this.#sortValue(resource, "r", name.split(".")));
    const rows = `${this.#visible(resource)} r`;
    const order = group_by.flatMap((_, i) => [`g${i} IS NOT NULL`, `g${i}`]).join();
    const list = fields.map((field, i) => `${field} AS g${i}`).join();
    const found = list
      ? await this.sql(`SELECT * FROM (SELECT DISTINCT ${list} FROM ${rows} WHERE ${filter}) found ORDER BY ${order}`)
      : [{}];
    const groups: object[] = [];
    for (const values of found.map((row) => Object.values(row))) {
      const inGroup = fields.map(
        (field, i) => `${field} ${values[i] === null ? "IS NULL" : `= ${literal(values[i])}`}`,
      );
      const group = Object.fromEntries(group_by.map((name, i) => [name, this.#shown(resource, name, values[i])]));
      for (const [name, of] of Object.entries(aggregate)) {
        const { select, from, where } = this.#measure(resource, "r", of);
        const all = [filter, where, ...inGroup].join(" AND ");
        group[name] = (
          await this.sql(`SELECT ${select} AS value FROM ${[rows, ...from].join()} WHERE ${all}`)
        )[0].value;
      }
      groups.push(group);
    }
    return groups;
  }

  /** SQLite gives a boolean as a number. */
  #shown(resource: string, path: string, value: unknown) {
    const names = path.split(".");
    const field = names.pop()!;
    const { fields } =
      this.schema[names.reduce((from, name) => this.schema[from]!.relations[name]!.resource, resource)]!;
    return value !== null && typeof fields[field]![0] === "boolean" ? Boolean(value) : value;
  }

  async #select(resource: string, filter: string, options = {}, window = "") {
    const order = this.#sortFields(resource, options).flatMap(([value, descending]) =>
      [`(${value} IS NOT NULL)`, value].map((part) => (descending ? `${part} DESC` : part)),
    );
    const rows = await this.sql(
      `SELECT * FROM ${this.#visible(resource)} r WHERE ${filter} ORDER BY ${order.join()} ${window}`,
    );
    for (const row of rows) {
      for (const field in row) row[field] = this.#shown(resource, field, row[field]);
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
