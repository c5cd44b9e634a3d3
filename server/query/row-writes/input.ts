// The input of `<resource>.insert`, `<resource>.update` and `<resource>.delete`.
import type { EntityMetadata } from "typeorm";
import { z } from "zod";
import { ReplenishError } from "../../../shared/errors.ts";
import type { Key, Scalar } from "../../../shared/keys.ts";
import type { RowWrite } from "../../app/catalog.ts";
import { invalidInput } from "../../database/write/violations.ts";
import { keyFrom, tupleOf } from "../keys.ts";
import { parse } from "../mistakes.ts";
import { EntityColumn } from "./entity-columns.ts";

type GivenFields = Record<string, unknown>;

const isFields = (value: unknown) => typeof value === "object" && value !== null && !Array.isArray(value);
const fields = z.custom<GivenFields>(isFields, "expected an object of fields");
const scalar = z.union([z.string(), z.number(), z.boolean()]);
const key = z.union([scalar, z.array(scalar)], "expected a key");

const INPUTS = {
  insert: fields.transform((given) => ({ fields: given })),
  update: z.strictObject({ key, fields }),
  delete: z.strictObject({ key }),
};

/** The same for a row that is absent and for one that the viewer may not read. */
export const noSuchRow = ({ resource }: RowWrite): ReplenishError =>
  new ReplenishError("not_found", `${resource.name} has no such row`);

export interface RowInput {
  /** Absent for an insert. */
  key: readonly Scalar[] | undefined;
  values: { column: EntityColumn; value: unknown }[];
}

/** Only fields that were given are taken from the schema's result, so that its defaults cannot overwrite a row. */
async function validated(
  { operation, declaration, fields: allowed }: RowWrite,
  given: GivenFields,
): Promise<GivenFields> {
  const result = await declaration.validate?.["~standard"].validate(given);
  if (!result) return given;
  if (result.issues) throw invalidInput(result.issues);
  const made = Object.entries(Object(result.value) as GivenFields).filter(
    ([field, value]) =>
      value !== undefined && allowed.has(field) && (operation === "insert" || Object.hasOwn(given, field)),
  );
  return { ...given, ...Object.fromEntries(made) };
}

export async function readInput(write: RowWrite, entity: EntityMetadata, input: unknown): Promise<RowInput> {
  const shaped = parse<{ key?: Key; fields?: GivenFields }>(INPUTS[write.operation], input);
  const given = Object.entries(shaped.fields ?? {}).filter(([, value]) => value !== undefined);
  const refused = given.filter(([field]) => !write.fields.has(field));
  if (refused.length > 0) throw invalidInput(refused.map(([field]) => ({ path: [field], message: "cannot be set" })));

  const values: RowInput["values"] = [];
  const issues: { path: string[]; message: string }[] = [];
  for (const [field, value] of Object.entries(await validated(write, Object.fromEntries(given)))) {
    const column = new EntityColumn(entity, write.fields.get(field)!);
    const read = column.fromWire(value);
    if ("problem" in read) issues.push({ path: [field], message: read.problem });
    else values.push({ column, value: read.value });
  }
  if (issues.length > 0) throw invalidInput(issues);

  if (shaped.key === undefined) return { key: undefined, values };
  const found = keyFrom(write.resource, shaped.key);
  if (found === undefined) throw noSuchRow(write);
  return { key: tupleOf(found), values };
}
