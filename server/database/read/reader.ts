import type { Dialect } from "../dialect.ts";
import type { Column } from "../schema/model.ts";
import { decode, type Value } from "../schema/values.ts";
import type { ListDialect } from "./list-dialect.ts";

/** Values of some columns of one row, as on the wire. */
export type Tuple = readonly Value[];

/** Both of a database's dialects, which is all that building a statement takes. */
export interface Dialects {
  readonly dialect: Dialect;
  readonly listDialect: ListDialect;
}

/** What the functions in this folder need of a snapshot. */
export interface Reader extends Dialects {
  /** Rows as arrays. It fails with `TooSlow` past the snapshot's time limit. */
  run(sql: string, parameters: readonly unknown[]): Promise<unknown[][]>;
}

/** The wire value of what `dialect.read` gave, with times in full precision. */
export function wireValue({ dialect }: Dialects, column: Column, raw: unknown): Value {
  return decode(column, dialect.stored(column, raw), true) as Value;
}
