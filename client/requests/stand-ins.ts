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

const MOST_REMEMBERED = 10_000;

export function createStandIns(rowMap: RowMap) {
  /** By stand-in: its value, or why it has none. The app may still hold a row from before that was known. */
  const outcomes = new Map<unknown, Scalar | Error>();
  const texts = new WeakMap<object, string>();

  /** For an insert that leaves its key to the database: each stand-in, and which of the key's fields has it. */
  function standInsOf({ name, changes: [put] }: WriteContents): { standIn: number; index: number }[] {
    if (put?.op !== "put" || name !== `${put.resource}.insert`) return [];
    const key = rowMap.infoOf(put.resource)?.key ?? [];
    const missing = key.filter((field) => !(field in put.row));
    return missing.map((field, i) => ({ standIn: put.standIn - i, index: key.indexOf(field) }));
  }

  function remember(insert: WriteContents, outcome: (index: number) => Scalar | Error): void {
    for (const { standIn, index } of standInsOf(insert)) outcomes.set(standIn, outcome(index));
    if (outcomes.size > MOST_REMEMBERED) outcomes.delete(outcomes.keys().next().value);
  }

  function textOf({ input, changes }: WriteContents): string {
    if (!texts.has(changes)) texts.set(changes, JSON.stringify([input, changes]));
    return texts.get(changes)!;
  }

  return {
    awaitsKey: (write: WriteContents): boolean => standInsOf(write).length > 0,

    /** Those of `writes` that use this insert's stand-in. */
    dependents<W extends WriteContents>(insert: W, writes: Iterable<W>): W[] {
      const own = standInsOf(insert);
      const uses = (write: W) => write !== insert && own.some(({ standIn }) => textOf(write).includes(String(standIn)));
      return own.length > 0 ? [...writes].filter(uses) : [];
    },

    /** Takes an insert's result. */
    learn(insert: WriteContents, result: unknown): void {
      const { key } = (result ?? {}) as { key?: Key };
      if (key !== undefined) remember(insert, (index) => [key].flat()[index]!);
    },

    refused: (insert: WriteContents, error: Error): void => remember(insert, () => error),

    /** A copy through JSON, with each stand-in replaced whose key is known. For that of a refused insert, it throws. */
    replace<T>(this: void, value: T): T {
      if (value === undefined) return value;
      return JSON.parse(JSON.stringify(value), (_, each: unknown) => {
        const outcome = outcomes.get(each);
        if (outcome instanceof Error) throw outcome;
        return outcome ?? each;
      }) as T;
    },
  };
}
