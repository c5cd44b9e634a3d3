// The types of queries, and of their results. schema.ts says what keeps them quick to check.
import type { Aggregates, AggregateValues, ValueAt } from "./aggregate-types.ts";
import type { Row } from "./keys.ts";
import type {
  Columns,
  Given,
  Inferring,
  IsMany,
  Of,
  OnceKnown,
  Refusing,
  Relations,
  RowOf,
  Schema,
  Target,
  TopicQuery,
  Untyped,
  Where,
} from "./schema.ts";

type ToOne<S extends Schema, R, L = keyof Relations<S, R>> = L extends string
  ? IsMany<S, R, L> extends true
    ? never
    : L
  : never;

/** Whether `Path` leads to a column through at most three to-one relations. */
type IsPath<S extends Schema, R, Path, Hops extends unknown[] = []> =
  Path extends Columns<S, R>
    ? true
    : Hops["length"] extends 3
      ? false
      : Path extends `${infer L}.${infer Rest}`
        ? L extends ToOne<S, R>
          ? IsPath<S, Target<S, R, L>, Rest, [...Hops, L]>
          : false
        : false;

/** The paths that editors and errors offer: the resource's own columns, and its to-one relations'. */
type ShortPaths<S extends Schema, R> =
  | Columns<S, R>
  | { [L in ToOne<S, R>]: `${L}.${Columns<S, Target<S, R, L>>}` }[ToOne<S, R>];

/** Those of the sorts `Given` that are paths. If a call's type arguments are written out, none is known to check. */
type LongSorts<S extends Schema, R, Given> = string extends Given
  ? NoInfer<`${"" | "-"}${ToOne<S, R>}.${string}.${string}`>
  : Given extends `-${infer Path}`
    ? IsPath<S, R, Path> extends true
      ? Given
      : never
    : IsPath<S, R, Given> extends true
      ? Given
      : never;

/** `A` is the `aggregate` beside the sort. */
type Sort<S extends Schema, R, Given, A> =
  Untyped<S> extends true
    ? string
    : NoInfer<`${"" | "-"}${ShortPaths<S, R> | Of<S, R>["sorts"] | (keyof A & string)}`> | LongSorts<S, R, Given>;

type GivenSorts<Q> = Q extends { readonly sort?: readonly (infer Name extends string)[] } ? Name : string;

type RowAggregates<S extends Schema, R, A> = Aggregates<S, R, A, false, keyof Of<S, R>["row"] | keyof Relations<S, R>>;

interface IncludeOptions<S extends Schema, R, Q> {
  /** Chooses among the related rows, and leaves their parents alone. */
  where?: Where<S, R>;
  aggregate?: RowAggregates<S, R, Given<Q, "aggregate">>;
  sort?: readonly Sort<S, R, GivenSorts<Q>, Given<Q, "aggregate">>[];
  /** For each parent. Default: every related row. */
  limit?: number;
  include?: Include<S, R, Given<Q, "include">>;
}

/** What may be included with the resource `R`. `I` is what was given, whose sorts and names this checks. */
type Include<S extends Schema, R, I> = {
  [L in keyof Relations<S, R>]?:
    | true
    | (IncludeOptions<S, Target<S, R, L>, Given<I, L>> &
        Refusing<Given<I, L>, keyof IncludeOptions<S, R, unknown>, "an option of an include">);
} & Refusing<I, keyof Relations<S, R>, `a relation of ${R & string}`>;

interface Filtered<S extends Schema, R> {
  /** A filter, such as `{ score: { gt: 1 }, user: { name: "Ann" } }`. Default: every row that the viewer may read. */
  where?: OnceKnown<R, NoInfer<Where<S, R>>>;
  /** Words that a row must have, as the resource's `search` defines it. */
  search?: string;
}

/** A query that names no page. Its `include` is inferred as `I`, its sorts as `Sorts`, and its `aggregate` as `A`. */
export interface ListQuery<S extends Schema, R, I, Sorts, A> extends Filtered<S, R> {
  /** Fields, dotted paths and aggregates, each descending with a leading `-`. The key comes last. */
  sort?: readonly Inferring<R, Sorts, string & OnceKnown<R, Sort<S, R, Sorts, A>>>[];
  /** The size of a keyset page, which counts nothing. */
  limit?: number;
  /** Related rows to nest in each row, such as `{ user: true, posts: { limit: 1 } }`. */
  include?: Inferring<R, I, OnceKnown<R, NoInfer<Untyped<S> extends true ? I & Row : Include<S, R, I>>>>;
  /** Further fields of each row, such as `{ replies: { count: "posts" }, score: { sum: "posts.score" } }`. */
  aggregate?: Inferring<R, A, OnceKnown<R, NoInfer<RowAggregates<S, R, A>>>>;
}

export interface Query<S extends Schema, R, I, Sorts, A> extends ListQuery<S, R, I, Sorts, A> {
  /** Default 1. */
  page?: number;
  /** Default: the resource's `perPage`, or 10. */
  per_page?: number;
  /** A result's `next`. The page starts after that place. */
  after?: string;
  /** A result's `next`. The page ends at that place, and grows and shrinks instead of sliding. */
  until?: string;
}

type Inner<Q> = Q extends { include: infer I } ? I : unknown;
type AggregatesIn<Q> = Q extends { aggregate: infer A } ? A : unknown;

/** A row with the relations that the query `Q` includes, and its aggregates. */
export type Nested<S extends Schema, R, Q> =
  Untyped<S> extends true
    ? Row
    : RowOf<S, R> & {
        readonly [L in keyof Inner<Q> & keyof Relations<S, R>]: IsMany<S, R, L> extends true
          ? readonly Nested<S, Target<S, R, L>, Inner<Q>[L]>[]
          : Nested<S, Target<S, R, L>, Inner<Q>[L]> | null;
      } & AggregateValues<S, R, AggregatesIn<Q>>;

export type TopicRow<S extends Schema, Name> = Nested<S, TopicQuery<S, Name>["resource"], TopicQuery<S, Name>>;

type GroupField<S extends Schema, R, Given> =
  Untyped<S> extends true ? string : NoInfer<ShortPaths<S, R>> | Exclude<LongSorts<S, R, Given>, `-${string}`>;

/** The fields in its `group_by` are inferred as `By`, and its `aggregate` as `A`. */
export interface TotalsQuery<S extends Schema, R, By, A> extends Filtered<S, R> {
  /** Fields, or dotted paths through to-one relations. Default: one group of all rows. */
  group_by?: readonly Inferring<R, By, string & OnceKnown<R, GroupField<S, R, By>>>[];
  /** The values of each group, such as `{ n: { count: true }, total: { sum: "score" } }`. Default: none. */
  aggregate?: Inferring<R, A, OnceKnown<R, NoInfer<Aggregates<S, R, A, true, string extends By ? never : By>>>>;
}

/** A related row may be absent, which makes a group of `null`. */
type GroupValue<S extends Schema, R, Path> = ValueAt<S, R, Path> | (Path extends Columns<S, R> ? never : null);

export type Group<S extends Schema, R, By extends string, A> =
  Untyped<S> extends true
    ? Row
    : { readonly [Path in string extends By ? never : By]: GroupValue<S, R, Path> } & AggregateValues<S, R, A>;
