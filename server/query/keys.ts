import type { Key, Scalar } from "../../shared/keys.ts";
import type { Catalog, Published } from "../app/catalog.ts";
import type { Column } from "../database/schema/model.ts";
import { accept } from "../database/schema/values.ts";
import { clip, mistake } from "./mistakes.ts";

export function resourceNamed(catalog: Catalog, name: string): Published {
  const resource = catalog.resources.get(name);
  if (!resource) throw mistake("", `unknown resource "${clip(name)}"`);
  return resource;
}

/** A key's value, which may be spelt as a number or as text, as from a URL. */
function part(column: Column, given: unknown): Scalar | undefined {
  const value = accept(column, given);
  if (value !== undefined) return value;
  if (typeof given === "number") return column.kind === "text" ? String(given) : undefined;
  return column.kind === "float" && String(Number(given)) === given ? Number(given) : undefined;
}

/** The key that a finder spells, or undefined if no row can have it. */
export function keyFrom({ table: { key } }: Published, finder: Key): Key | undefined {
  if (typeof finder !== "object") return key.length === 1 ? part(key[0]!, finder) : undefined;
  if (key.length === 1 || finder.length !== key.length) return undefined;
  const parts = key.map((column, i) => part(column, finder[i]));
  return parts.includes(undefined) ? undefined : (parts as Scalar[]);
}

export const tupleOf = (key: Key): readonly Scalar[] => (typeof key === "object" ? key : [key]);
