// The types of a query's `aggregate`, and of the values that it gives. Paths are checked as they are given.
import type { Row } from "./keys.ts";
import type { Columns, Mistake, Of, Relations, Schema, Target, Untyped, Where } from "./schema.ts";

type Kind = "count" | "sum" | "avg" | "min" | "max";

/** An aggregate whose paths are not known. */
type AnyAggregate = { [K in Exclude<Kind, "count">]?: string } & { count?: string | true; where?: Row };

type RelationName<S extends Schema, R> = keyof Relations<S, R> & string;

/** Where a dotted path leads: to a resource, or to a column of one. `never` if it leads nowhere. */
type End<S extends Schema, R, Path> =
  Path extends Columns<S, R>
    ? { resource: R; value: Of<S, R>["row"][Path & keyof Of<S, R>["row"]] }
    : Path extends RelationName<S, R>
      ? { resource: Target<S, R, Path>; rows: true }
      : Path extends `${infer L}.${infer Rest}`
        ? L extends RelationName<S, R>
          ? End<S, Target<S, R, L>, Rest>
          : never
        : never;

export type ValueAt<S extends Schema, R, Path> = Extract<End<S, R, Path>, { value: unknown }>["value"];

/** What editors and errors offer for a wrong path: each name that could follow its right beginning. */
type Continuations<S extends Schema, R, Path, K, OwnColumns> = Path extends `${infer L}.${infer Rest}`
  ? L extends RelationName<S, R>
    ? `${L}.${Continuations<S, Target<S, R, L>, Rest, K, true>}`
    : Continuations<S, R, "", K, OwnColumns>
  : K extends "count"
    ? RelationName<S, R>
    : `${RelationName<S, R>}.` | (OwnColumns extends true ? Columns<S, R> : never);

/** What a path must lead to. Decimals and times are strings in rows, so a text field passes too. */
type Measurable<K> = K extends "count" ? { rows: true } : { value: number | string | null };

/** `Own` says whether the rows of `R` themselves may be measured, as in `totals`. */
type AllowedPath<S extends Schema, R, Path, K, Own> = Path extends string
  ? [Extract<End<S, R, Exclude<Path, Own extends true ? never : Columns<S, R>>>, Measurable<K>>] extends [never]
    ? Exclude<Continuations<S, R, Path, K, Own>, Path>
    : Path
  : [K, Own] extends ["count", true]
    ? true
    : Continuations<S, R, "", K, Own>;

/** The resource whose rows the aggregate `Q` measures, and its `where` filters. */
type Measured<S extends Schema, R, Q, Path = Q[keyof Q & Kind]> = Path extends true ? R : End<S, R, Path>["resource"];

type Aggregate<S extends Schema, R, Q, Own> = [keyof Q & Kind] extends [never]
  ? AnyAggregate & Mistake<"an aggregate needs count, sum, avg, min or max">
  : {
      [K in keyof Q]: K extends Kind
        ? [Exclude<keyof Q & Kind, K>] extends [never]
          ? AllowedPath<S, R, Q[K], K, Own>
          : Mistake<"an aggregate takes only one of count, sum, avg, min and max">
        : K extends "where"
          ? Where<S, Measured<S, R, Q>>
          : Mistake<`${K & string} is not an option of an aggregate`>;
    };

/** What `aggregate` may be, where `A` was given. The names `Taken` would stand beside the aggregates. */
export type Aggregates<S extends Schema, R, A, Own, Taken> = unknown extends A
  ? Readonly<Record<string, AnyAggregate>>
  : Untyped<S> extends true
    ? Row
    : object & {
        [Name in keyof A]: Name extends Taken
          ? Mistake<`the name ${Name & string} is taken`>
          : Aggregate<S, R, A[Name], Own>;
      };

/** Of a sum of `1 | 2` one knows only that it is a number. */
type Widened<V> = V extends number ? number : string;

/** A path that is known only as a string may lead to any field. */
type MeasuredValue<S extends Schema, R, Path> = string extends Path
  ? number | string
  : NonNullable<ValueAt<S, R, Path>>;

type AggregateValue<S extends Schema, R, Q> = Q extends { count: unknown }
  ? number
  : Q extends { sum: infer Path }
    ? Widened<MeasuredValue<S, R, Path>>
    : Q extends { avg: infer Path }
      ? Widened<MeasuredValue<S, R, Path>> | null
      : MeasuredValue<S, R, Q[keyof Q & Kind]> | null;

/** The fields that the aggregates `A` add to a row or a group. */
export type AggregateValues<S extends Schema, R, A> = unknown extends A
  ? unknown
  : { readonly [Name in keyof A]: AggregateValue<S, R, NonNullable<A[Name]>> };
