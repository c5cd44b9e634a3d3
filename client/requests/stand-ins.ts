// A row that is inserted without its key has a negative random number in its place, which later writes may use. Once
// the database has made the key, it replaces that number in them.
import type { Key, Scalar } from "../../shared/keys.ts";
import type { OptimisticChange } from "../store/optimistic.ts";
import type { RowMap } from "../store/row-map.ts";

interface WriteContents {
  readonly name: string;
  readonly input: unknown;
  readonly changes: OptimisticChange[];
}

export function createStandIns(rowMap: RowMap) {
  /** By stand-in. It is kept because the app may still hold a row from before its key was known. */
  const realValues = new Map<unknown, Scalar>();
  const texts = new WeakMap<object, string>();

  /** For an insert that leaves its key to the database: the stand-in, and which of the key's fields has it. */
  function standInOf({ name, changes: [put] }: WriteContents): { standIn: number; index: number } | undefined {
    if (put?.op !== "put" || name !== `${put.resource}.insert`) return undefined;
    const index = rowMap.infoOf(put.resource)?.key.findIndex((field) => !(field in put.row)) ?? -1;
    return index < 0 ? undefined : { standIn: put.standIn, index };
  }

  function textOf({ input, changes }: WriteContents): string {
    if (!texts.has(changes)) texts.set(changes, JSON.stringify([input, changes]));
    return texts.get(changes)!;
  }

  return {
    awaitsKey: (write: WriteContents): boolean => standInOf(write) !== undefined,

    /** Those of `writes` that use this insert's stand-in. */
    dependents<W extends WriteContents>(insert: W, writes: Iterable<W>): W[] {
      const text = standInOf(insert)?.standIn.toString();
      return text ? [...writes].filter((write) => write !== insert && textOf(write).includes(text)) : [];
    },

    /** Takes an insert's result. */
    learn(insert: WriteContents, result: unknown): void {
      const awaited = standInOf(insert);
      const { key } = (result ?? {}) as { key?: Key };
      if (awaited && key !== undefined) realValues.set(awaited.standIn, [key].flat()[awaited.index]!);
    },

    /** A copy through JSON, with each stand-in replaced whose key is known. */
    replace<T>(this: void, value: T): T {
      if (value === undefined) return value;
      return JSON.parse(JSON.stringify(value), (_, each: unknown) => realValues.get(each) ?? each) as T;
    },
  };
}
