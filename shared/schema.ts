// The types that pass from an app's declaration to its clients. Nothing here exists at run time.
//
// An app may have a thousand related resources, so the compiler must work out only what a query names. No type here
// may list every path from a resource, or follow the relations of every resource. test/types counts its work.
import type { Key, Row, Scalar } from "./keys.ts";

export interface ResourceSchema {
  row: object;
  /** The fields that a query may filter and sort by: all but the computed ones. */
  columns: string;
  /** `{resource, many}` by name. To say so here would have the compiler follow them all, to check an app's type. */
  relations: object;
  sorts: string;
  /** For each of `insert`, `update` and `delete` that the resource allows, the fields that a client may give. */
  writes?: object;
}

export interface Schema {
  resources: Record<string, ResourceSchema>;
  mutations: Record<string, { input: unknown; output: unknown }>;
  /** The query of each topic, by its pattern. */
  topics: Record<string, { resource: string }>;
}

/** What `typeof app` offers a client. */
export interface Typed<S extends Schema = Schema> {
  readonly "~schema"?: S;
}

export type SchemaOf<A extends Typed> = NonNullable<A["~schema"]>;

/** True for a client that was given no app type, which accepts any name. */
type Untyped<S extends Schema> = string extends keyof S["resources"] ? true : false;

export type ResourceName<S extends Schema> = keyof S["resources"] & string;
type Of<S extends Schema, R> = S["resources"][R & keyof S["resources"]];
type Relations<S extends Schema, R> = Of<S, R>["relations"];
type Target<S extends Schema, R, L> = Relations<S, R>[L & keyof Relations<S, R>] extends { resource: infer T }
  ? T
  : never;
type IsMany<S extends Schema, R, L> = Relations<S, R>[L & keyof Relations<S, R>] extends { many: true } ? true : false;

/**
 * `T`, once the resource `R` is known. While the compiler is still inferring a call's `R`, it would work `T` out for
 * all resources together. Until then it sees `unknown` here.
 */
type OnceKnown<R, T> = [R] extends [never] ? unknown : T;

/** Infers `Given` from an argument, and then checks the argument against `Allowed` alone, which keeps errors short. */
type Inferring<R, Given, Allowed> = [R] extends [never] ? Given : Allowed;

export type RowOf<S extends Schema, R> = Untyped<S> extends true ? Row : Readonly<Of<S, R>["row"]>;

export interface Operators<V> {
  eq?: V;
  ne?: V;
  lt?: V;
  lte?: V;
  gt?: V;
  gte?: V;
  in?: readonly V[];
  contains?: string;
  starts_with?: string;
  is_null?: boolean;
}

/** For a JSON field: operators on the value that `path` leads to, or `has` on the field itself. */
export type JsonOperators<V = Scalar> =
  | { has: V }
  | (Operators<V> & {
      /** Keys and array positions, as in `["tags", 0]`. */
      path: readonly (string | number)[];
      has?: V;
    });

/** What an array or JSON field takes, beyond `is_null`. */
type InnerOperators<V> = [V] extends [Scalar]
  ? never
  : [V] extends [readonly (infer Item extends Scalar | null)[]]
    ? { has: NonNullable<Item> } | Extract<JsonOperators, { path: unknown }>
    : JsonOperators;

export interface Logic<W> {
  and?: readonly W[];
  or?: readonly W[];
  not?: W;
}

type FieldFilters<S extends Schema, R> = {
  [F in Of<S, R>["columns"] & keyof Of<S, R>["row"]]?:
    | NonNullable<Of<S, R>["row"][F]>
    | Operators<NonNullable<Of<S, R>["row"][F]>>
    | InnerOperators<NonNullable<Of<S, R>["row"][F]>>;
};

type RelationFilters<S extends Schema, R> = {
  [L in keyof Relations<S, R>]?: IsMany<S, R, L> extends true
    ? { some?: Where<S, Target<S, R, L>>; none?: Where<S, Target<S, R, L>> }
    : Where<S, Target<S, R, L>>;
};

export type Where<S extends Schema, R> =
  Untyped<S> extends true
    ? Row
    : FieldFilters<S, R> &
        RelationFilters<S, R> & { and?: readonly Where<S, R>[]; or?: readonly Where<S, R>[]; not?: Where<S, R> };

type Columns<S extends Schema, R> = Of<S, R>["columns"];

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

/** The sorts that editors and errors offer: the resource's own, and its to-one relations' columns. */
type ShortSorts<S extends Schema, R> =
  | Columns<S, R>
  | Of<S, R>["sorts"]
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

type Sort<S extends Schema, R, Given> =
  Untyped<S> extends true ? string : NoInfer<`${"" | "-"}${ShortSorts<S, R>}`> | LongSorts<S, R, Given>;

/** What the part `Q` of a query has under `Name`. */
type Given<Q, Name extends PropertyKey> = Q extends { readonly [N in Name]?: infer Value } ? Value : unknown;
type GivenSorts<Q> = Q extends { readonly sort?: readonly (infer Name extends string)[] } ? Name : string;

/** An object with the names of `Q`. An inferred type gets no check for excess ones, so those not `Known` fail here. */
type Refusing<Q, Known, What extends string> = object & {
  [Name in keyof Q]: Name extends Known ? unknown : Mistake<`${Name & string} is not ${What}`>;
};

interface Mistake<Message> {
  "~mistake": Message;
}

interface IncludeOptions<S extends Schema, R, Q> {
  sort?: readonly Sort<S, R, GivenSorts<Q>>[];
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

/** A query on the resource `R`. Its `include` is inferred as `I`, and the names in its `sort` as `Sorts`. */
export interface Query<S extends Schema, R, I, Sorts> {
  where?: OnceKnown<R, NoInfer<Where<S, R>>>;
  search?: string;
  sort?: readonly Inferring<R, Sorts, string & OnceKnown<R, Sort<S, R, Sorts>>>[];
  page?: number;
  per_page?: number;
  limit?: number;
  after?: string;
  include?: Inferring<R, I, OnceKnown<R, NoInfer<Untyped<S> extends true ? I & Row : Include<S, R, I>>>>;
}

type Inner<Q> = Q extends { include: infer I } ? I : unknown;

/** A row with the relations that the query `Q` includes. */
export type Nested<S extends Schema, R, Q> =
  Untyped<S> extends true
    ? Row
    : RowOf<S, R> & {
        readonly [L in keyof Inner<Q> & keyof Relations<S, R>]: IsMany<S, R, L> extends true
          ? readonly Nested<S, Target<S, R, L>, Inner<Q>[L]>[]
          : Nested<S, Target<S, R, L>, Inner<Q>[L]> | null;
      };

/** A replenish request: finders by resource. */
export type Request<S extends Schema> = { readonly [R in ResourceName<S>]?: readonly Key[] };

type Matching<Pattern> = Pattern extends `${infer Head}*${infer Tail}` ? `${Head}${string}${Matching<Tail>}` : Pattern;

export type TopicName<S extends Schema> = Matching<keyof S["topics"] & string> & string;

/** The query that the topic `Name` stands for. */
export type TopicQuery<S extends Schema, Name> = {
  [P in keyof S["topics"]]: Name extends Matching<P> ? S["topics"][P] : never;
}[keyof S["topics"]];

export type TopicRow<S extends Schema, Name> = Nested<S, TopicQuery<S, Name>["resource"], TopicQuery<S, Name>>;

/** A value as it arrives: times and binary become strings. */
export type Wire<T> = T extends Date | Uint8Array
  ? string
  : T extends bigint
    ? number | string
    : T extends object
      ? { [K in keyof T]: Wire<T[K]> }
      : T;
