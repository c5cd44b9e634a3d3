// The types that pass from an app's declaration to its clients. Nothing here exists at run time.
import type { Key, Row } from "./keys.ts";

export interface ResourceSchema {
  row: object;
  /** The fields that a query may filter and sort by: all but the computed ones. */
  columns: string;
  relations: Record<string, { resource: string; many: boolean }>;
  sorts: string;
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

export interface Logic<W> {
  and?: readonly W[];
  or?: readonly W[];
  not?: W;
}

type FieldFilters<S extends Schema, R> = {
  [F in Of<S, R>["columns"] & keyof Of<S, R>["row"]]?:
    | NonNullable<Of<S, R>["row"][F]>
    | Operators<NonNullable<Of<S, R>["row"][F]>>;
};

type RelationFilters<S extends Schema, R> = {
  [L in keyof Relations<S, R>]?: Relations<S, R>[L]["many"] extends true
    ? { some?: Where<S, Relations<S, R>[L]["resource"]>; none?: Where<S, Relations<S, R>[L]["resource"]> }
    : Where<S, Relations<S, R>[L]["resource"]>;
};

export type Where<S extends Schema, R> =
  Untyped<S> extends true
    ? Row
    : FieldFilters<S, R> &
        RelationFilters<S, R> & { and?: readonly Where<S, R>[]; or?: readonly Where<S, R>[]; not?: Where<S, R> };

type SortPath<S extends Schema, R, Depth extends unknown[] = []> =
  | Of<S, R>["columns"]
  | (Depth["length"] extends 3
      ? never
      : {
          [L in keyof Relations<S, R> & string]: Relations<S, R>[L]["many"] extends true
            ? never
            : `${L}.${SortPath<S, Relations<S, R>[L]["resource"], [...Depth, L]>}`;
        }[keyof Relations<S, R> & string]);

type Sort<S extends Schema, R> =
  Untyped<S> extends true ? readonly string[] : readonly `${"" | "-"}${SortPath<S, R> | Of<S, R>["sorts"]}`[];

export type Include<S extends Schema, R> = {
  [L in keyof Relations<S, R>]?:
    | true
    | {
        sort?: Sort<S, Relations<S, R>[L]["resource"]>;
        limit?: number;
        include?: Include<S, Relations<S, R>[L]["resource"]>;
      };
};

export interface Query<S extends Schema, R> {
  where?: Where<S, R>;
  search?: string;
  sort?: Sort<S, R>;
  page?: number;
  per_page?: number;
  limit?: number;
  after?: string;
  include?: Include<S, R>;
}

/** `I` with `never` for each name that is no relation or option. An inferred type gets no check for excess properties. */
type Exact<S extends Schema, R, I> = {
  [L in keyof I]: L extends keyof Relations<S, R>
    ? I[L] extends true
      ? true
      : {
          [O in keyof I[L]]: O extends "include"
            ? Exact<S, Relations<S, R>[L]["resource"], I[L][O]>
            : O extends "sort" | "limit"
              ? I[L][O]
              : never;
        }
    : never;
};

/** A query whose `include` is inferred as `I`. */
export type QueryIncluding<S extends Schema, R, I> = Omit<Query<S, R>, "include"> & {
  include?: I & NoInfer<Untyped<S> extends true ? Row : Include<S, R> & Exact<S, R, I>>;
};

type Inner<Q> = Q extends { include: infer I } ? I : unknown;

/** A row with the relations that the query `Q` includes. */
export type Nested<S extends Schema, R, Q> =
  Untyped<S> extends true
    ? Row
    : RowOf<S, R> & {
        readonly [L in keyof Inner<Q> & keyof Relations<S, R>]: Relations<S, R>[L]["many"] extends true
          ? readonly Nested<S, Relations<S, R>[L]["resource"], Inner<Q>[L]>[]
          : Nested<S, Relations<S, R>[L]["resource"], Inner<Q>[L]> | null;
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
