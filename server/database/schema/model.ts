// Tables as the engine sees them: what TypeORM's metadata says, and nothing of TypeORM itself.
import type { Scalar } from "../../../shared/keys.ts";

/** How a column's values look on the wire. `any` is a SQLite column with no type, passed on as stored. */
export type ValueKind =
  | "integer"
  | "float"
  | "decimal"
  | "boolean"
  | "text"
  | "uuid"
  | "enum"
  | "time"
  | "date"
  | "binary"
  | "json"
  | "list"
  | "other"
  | "any";

export interface Column {
  /** The entity's property, and so the field's name. */
  readonly name: string;
  readonly sqlName: string;
  /** The declared type, in lower case. */
  readonly sqlType: string;
  /** Its place in `table.columns`. */
  readonly index: number;
  readonly kind: ValueKind;
  /** A PostgreSQL array of `kind`. */
  readonly array: boolean;
  readonly nullable: boolean;
  readonly scale: number | undefined;
  /** The values of an enum. */
  readonly choices: readonly Scalar[] | undefined;
  readonly comment: string | undefined;
  /** False where a collation can make different texts equal. */
  readonly exact: boolean;
  /** Whether the change log carries its values: true of keys and of the columns that join relations. */
  logged: boolean;
  /** TypeORM's value transformer. */
  transformer: { from(value: unknown): unknown; to(value: unknown): unknown } | undefined;
}

/** One join: the rows of `table` whose `to` columns equal the previous table's `from` columns. */
export interface Hop {
  readonly id: number;
  readonly from: readonly Column[];
  readonly table: Table;
  readonly to: readonly Column[];
}

export interface Relation {
  readonly name: string;
  readonly many: boolean;
  /** Two where a junction table lies between. */
  readonly hops: readonly [Hop] | readonly [Hop, Hop];
  readonly target: Table;
}

export interface Table {
  readonly id: number;
  /** The entity's name, for messages. */
  readonly name: string;
  readonly sqlName: string;
  readonly sqlSchema: string | undefined;
  readonly columns: readonly Column[];
  readonly key: readonly Column[];
  readonly relations: Map<string, Relation>;
  /** On SQLite, a name for the table's rowid that no column hides. */
  rowid?: string;
  /** Columns whose value says that a row is not this entity's, or no longer: soft deletion and inheritance. */
  readonly deletedAt: Column | undefined;
  readonly discriminator: { column: Column; values: readonly string[] } | undefined;
}
