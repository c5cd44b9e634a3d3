import type { EntityManager, EntitySchema } from "typeorm";

const ROWS_AT_ONCE = 200;

/** Inserts rows many at a time, with the ids that they are given. */
export class Batch<E extends object> {
  count = 0;
  readonly #rows: Partial<E>[] = [];

  /** `parents` are the batches whose rows these refer to. */
  constructor(
    readonly db: EntityManager,
    readonly entity: EntitySchema<E>,
    readonly parents: readonly Pick<Batch<object>, "flush">[] = [],
  ) {}

  async add(row: Partial<E>) {
    this.count++;
    if (this.#rows.push(row) === ROWS_AT_ONCE) await this.flush();
  }

  async flush(): Promise<void> {
    for (const parent of this.parents) await parent.flush();
    const rows = this.#rows.splice(0);
    if (!rows[0]) return;
    await this.db
      .createQueryBuilder()
      .insert()
      .into(this.entity, Object.keys(rows[0]))
      .values(rows as never)
      .updateEntity(false)
      .execute();
  }

  /** PostgreSQL's sequence does not notice ids that it did not give. */
  async finish() {
    await this.flush();
    if (this.db.dataSource.options.type !== "postgres") return;
    const table = this.entity.options.tableName!;
    await this.db.query(
      `SELECT setval(pg_get_serial_sequence('${table}', 'id'), max(id)) FROM ${table} HAVING max(id) > 0`,
    );
  }
}
