// Between a row's values as clients have them, and the properties of a TypeORM entity.
import type { EntityMetadata, ObjectLiteral } from "typeorm";
import { ExactTime, hasMicroseconds, textBehind } from "../../database/schema/exact-times.ts";
import type { Column } from "../../database/schema/model.ts";
import { wallTime } from "../../database/schema/times.ts";
import { accept, decode, expected, wireJson, type Value } from "../../database/schema/values.ts";

type EntityColumnMetadata = EntityMetadata["columns"][number];

/** Deeper JSON would overflow the stack in TypeORM's comparisons, or in a client's. */
const DEEPEST_JSON = 100;

const UNFIT = Symbol("a value that the column cannot hold");

function isShallow(value: unknown, levels = DEEPEST_JSON): boolean {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((item) => isShallow(item, levels - 1));
}

/** Keys and links keep their microseconds, where the database has them. Other times are written to the millisecond. */
function timeFor({ logged, storage, timeZone }: Column, wire: string): Date {
  if (!logged || storage?.database !== "postgres" || !hasMicroseconds(wire)) return new Date(wire);
  return new ExactTime(wire, timeZone ? wallTime(wire, timeZone) : wire);
}

/** What TypeORM would bind for a wire value, were there no transformer. */
function plainValue(column: Column, given: unknown, depth = 0): unknown {
  if (given === null) return null;
  if (column.array && (depth === 0 || (Array.isArray(given) && column.kind !== "json"))) {
    const items =
      Array.isArray(given) && depth < 6 ? given.map((item) => plainValue(column, item, depth + 1)) : [UNFIT];
    return items.includes(UNFIT) ? UNFIT : items;
  }
  if (column.kind === "json") return isShallow(given) ? given : UNFIT;
  if (column.kind === "list") {
    const isItem = (item: unknown) => typeof item === "string" && !/[,\0]/.test(item);
    return Array.isArray(given) && given.every(isItem) ? given : UNFIT;
  }
  const value = accept(column, given instanceof Uint8Array ? Buffer.from(given).toString("base64") : given);
  if (value === undefined) return UNFIT;
  if (column.kind === "time") return timeFor(column, value as string);
  return column.kind === "binary" ? Buffer.from(value as string, "base64") : value;
}

/** What an entity may have held for a row to show `shown`. */
function unshown(shown: unknown): unknown[] {
  if (typeof shown === "number") return Number.isSafeInteger(shown) ? [BigInt(shown)] : [];
  if (typeof shown !== "string") return [];
  if (/^\d{4}-\d\d-\d\d/.test(shown)) return [new Date(shown)];
  return /^-?\d{1,40}$/.test(shown) ? [BigInt(shown)] : [Buffer.from(shown, "base64")];
}

/** A transformer is the app's code, and may throw at a value of a type that it never expected. */
function tryOut(work: () => unknown): unknown {
  try {
    return work();
  } catch {
    return UNFIT;
  }
}

/** One column of an entity. */
export class EntityColumn {
  readonly column: Column;
  readonly metadata: EntityColumnMetadata;

  constructor(entity: EntityMetadata, column: Column) {
    this.column = column;
    this.metadata = entity.columns.filter((each) => !each.isVirtualProperty)[column.index]!;
  }

  /** The entity's value for one on the wire, or what is wrong with that. */
  fromWire(given: unknown): { value: unknown } | { problem: string } {
    const { column } = this;
    if (given === null && !column.transformer) return column.nullable ? { value: null } : { problem: "can't be blank" };
    const value = column.transformer ? this.#fromShown(given) : this.#fromStored(given);
    if (value !== UNFIT) return { value };
    if (column.transformer) return { problem: "is invalid" };
    if (column.array)
      return { problem: `must be a list, each item ${column.kind === "json" ? "JSON" : expected(column)}` };
    if (column.kind === "json") return { problem: `must be nested at most ${DEEPEST_JSON} deep` };
    return { problem: `must be ${column.kind === "list" ? "a list of texts without commas" : expected(column)}` };
  }

  /** Gives the entity a time of its key, such that TypeORM finds the row by it. False if a transformer would lose it. */
  assignKeyTime(entity: ObjectLiteral, time: ExactTime): boolean {
    const value = tryOut(() => this.#transform("from", time));
    if (value === UNFIT) return false;
    this.assign(entity, value);
    return this.storedIn(entity) === time.wire;
  }

  /** What the entity would store, spelt as in a filter. Undefined if it has no value, or none that can be compared. */
  storedIn(entity: ObjectLiteral): Value | undefined {
    const held: unknown = this.metadata.getEntityValue(entity);
    const stored = held === undefined ? undefined : tryOut(() => this.#transform("to", held));
    if (stored === null) return null;
    const { column } = this;
    if (stored instanceof ExactTime) return accept(column, stored.wire);
    const text = stored instanceof Date && column.kind === "time" && textBehind(stored);
    if (text) return accept(column, decode(column, text, true));
    if (stored instanceof Uint8Array) return accept(column, Buffer.from(stored).toString("base64"));
    return accept(column, stored) ?? (typeof stored === "number" ? accept(column, String(stored)) : undefined);
  }

  assign(entity: ObjectLiteral, value: unknown): void {
    // A join column that the entity does not declare is set through its relation.
    if (this.metadata.isVirtual && value === null) entity[this.metadata.propertyName] = null;
    else this.metadata.setEntityValue(entity, value);
  }

  #transform(direction: "from" | "to", value: unknown): unknown {
    const all = [this.metadata.transformer ?? []].flat();
    const ordered = direction === "to" ? all : all.toReversed();
    return ordered.reduce((current: unknown, transformer) => transformer[direction](current), value);
  }

  /** Keys and links travel as they are stored, also where they have a transformer. */
  #fromStored(given: unknown): unknown {
    const plain = plainValue(this.column, given);
    return plain === UNFIT ? UNFIT : tryOut(() => this.#transform("from", plain));
  }

  /** Prefers the value that rows will show as `given`. With a mask or a hash there is none, and `given` itself is used. */
  #fromShown(given: unknown): unknown {
    if (!isShallow(given)) return UNFIT;
    const storing = (value: unknown) => (value === UNFIT ? UNFIT : tryOut(() => this.#storing(value)));
    const showsAsGiven = (value: unknown) => value !== UNFIT && tryOut(() => wireJson(value)) === JSON.stringify(given);
    const stored = storing(given);
    if (stored !== UNFIT && showsAsGiven(tryOut(() => this.#transform("from", stored)))) return given;
    for (const other of [...unshown(given), this.#fromStored(given)].filter(showsAsGiven)) {
      const otherStored = storing(other);
      if (otherStored !== UNFIT && showsAsGiven(tryOut(() => this.#transform("from", otherStored)))) return other;
    }
    return stored === UNFIT ? UNFIT : given;
  }

  #storing(value: unknown): unknown {
    const stored = this.#transform("to", value) ?? null;
    // A boolean is 0 or 1 in an integer column, and a Date a day in a date column.
    if (typeof stored === "boolean" && this.column.kind === "integer") return Number(stored);
    if (stored instanceof Date && this.column.kind === "date") return stored.toJSON()?.slice(0, 10) ?? UNFIT;
    return plainValue(this.column, stored);
  }
}
