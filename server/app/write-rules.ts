// A resource's `write` option: its types, and its checks at start.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Column, Table } from "../database/schema/model.ts";
import type { Viewer } from "./viewer.ts";

export const OPERATIONS = ["insert", "update", "delete"] as const;
export type Operation = (typeof OPERATIONS)[number];

interface Allowing<RowFilter> {
  /**
   * Which rows the viewer may write, in the language of `read`. It must hold for the row before an update or delete,
   * and after an insert or update.
   */
  allow: boolean | ((viewer: Viewer | undefined) => boolean | RowFilter);
}

interface FieldsRule<E, RowFilter, Field, SetField extends string, Anonymous> extends Allowing<RowFilter> {
  /** The columns that a client may give. They need not be among those that it may read. */
  fields: readonly Field[];
  /** Values that the server gives the row, whatever the client sent. */
  set?: (
    viewer: true extends Anonymous ? Viewer | undefined : Viewer,
  ) => { [P in keyof E]?: unknown } & { [P in SetField]?: unknown };
  /** Checks the fields that were given, as they are on the wire. What it makes of a field is what is stored. */
  validate?: StandardSchemaV1;
  /** Let signed-out viewers write. Default false. */
  anonymous?: Anonymous;
}

export interface WriteOptions<
  E,
  RowFilter,
  InsertField,
  InsertSet extends string,
  UpdateField,
  UpdateSet extends string,
  Anonymous,
> {
  insert?: FieldsRule<E, RowFilter, InsertField, InsertSet, Anonymous>;
  update?: FieldsRule<E, RowFilter, UpdateField, UpdateSet, Anonymous>;
  delete?: Allowing<RowFilter> & {
    /** Let signed-out viewers delete. Default false. */
    anonymous?: boolean;
  };
}

/** One operation's options, with the entity's type forgotten. */
export interface WriteDeclaration {
  fields?: readonly string[];
  allow: boolean | ((viewer: Viewer | undefined) => unknown);
  set?: (viewer: Viewer | undefined) => object;
  validate?: StandardSchemaV1;
  anonymous?: boolean;
}

/** One operation that a resource allows, checked against its table. */
export interface WriteRule {
  readonly operation: Operation;
  readonly declaration: WriteDeclaration;
  /** What a client may give. Empty for a delete. */
  readonly fields: ReadonlyMap<string, Column>;
}

const FIELD_OPTIONS = ["fields", "allow", "set", "validate", "anonymous"];
const OPTIONS: Record<Operation, string[]> = {
  insert: FIELD_OPTIONS,
  update: FIELD_OPTIONS,
  delete: ["allow", "anonymous"],
};

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null;

function writableColumn(table: Table, operation: Operation, field: string): Column | string {
  const column = table.columns.find((each) => each.name === field);
  if (!column && table.relations.has(field)) return `"${field}" is a relation: list the column that joins it`;
  if (!column)
    return `${table.name} has no column "${field}". It has: ${table.columns.map(({ name }) => name).join(", ")}`;
  if (operation === "update" && table.key.includes(column)) return `"${field}" is part of the key, which cannot change`;
  if (column === table.deletedAt) return `"${field}" marks a deleted row: allow \`delete\` instead`;
  if (column === table.discriminator?.column) return `"${field}" says which entity a row is, and TypeORM sets it`;
  return column;
}

function checkRule(table: Table, operation: Operation, given: unknown, fail: (problem: string) => never): WriteRule {
  if (!isObject(given)) fail("it must be an object with `allow`");
  const unknown = Object.keys(given).find((name) => !OPTIONS[operation].includes(name));
  if (unknown !== undefined) fail(`it has no option "${unknown}". There are: ${OPTIONS[operation].join(", ")}`);
  const declaration = given as WriteDeclaration;
  const { allow, set, validate } = declaration;
  if (typeof allow !== "boolean" && typeof allow !== "function")
    fail("`allow` must be true, false, or a function of the viewer that gives a filter");
  if (set !== undefined && typeof set !== "function") fail("`set` must be a function of the viewer that gives values");
  if (validate !== undefined && typeof validate?.["~standard"]?.validate !== "function")
    fail("`validate` must be a zod schema or another Standard Schema");
  if (operation !== "delete" && !Array.isArray(declaration.fields))
    fail("`fields` must list the columns that a client may give");

  const fields = new Map<string, Column>();
  for (const field of declaration.fields ?? []) {
    const column = writableColumn(table, operation, field);
    fields.set(field, typeof column === "string" ? fail(column) : column);
  }
  return { operation, declaration, fields };
}

/** The operations that `write` allows, in the order insert, update, delete. */
export function checkWriteRules(resource: string, table: Table, write: unknown): WriteRule[] {
  const failing =
    (path: string) =>
    (problem: string): never => {
      throw new Error(`resource "${resource}": ${path}: ${problem}`);
    };
  if (write === undefined) return [];
  if (!isObject(write)) return failing("write")("it must be an object with `insert`, `update` or `delete`");
  const unknown = Object.keys(write).find((name) => !(OPERATIONS as readonly string[]).includes(name));
  if (unknown !== undefined) failing("write")(`it has no option "${unknown}". There are: ${OPERATIONS.join(", ")}`);
  return OPERATIONS.flatMap((operation) => {
    const given = (write as Record<Operation, unknown>)[operation];
    return given === undefined ? [] : [checkRule(table, operation, given, failing(`write.${operation}`))];
  });
}
